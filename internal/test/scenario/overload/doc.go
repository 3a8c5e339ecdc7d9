// Package overload tests RFC 7683 overload control on whole nodes. It has nothing but tests.
package overload
