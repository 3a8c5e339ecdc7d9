// Package node tests the node itself: its log, crowds of peers, changes while it runs, and what it shows.
package node
