// Package edge tests an edge agent: routing by subscriber, screening and topology hiding.
package edge
