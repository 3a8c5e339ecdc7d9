// Package peers tests how whole nodes keep their peers, on a network in memory
// and a synctest clock. It has nothing but tests.
package peers
