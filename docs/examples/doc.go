// Package examples tests the programs in its subdirectories, and the code and
// links of the manual. Each program is there to be copied and changed.
package examples
