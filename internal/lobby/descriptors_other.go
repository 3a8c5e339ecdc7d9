//go:build !unix

package lobby

import "math"

func descriptorLimit() int { return math.MaxInt32 }
