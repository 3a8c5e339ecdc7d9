// Package routing tests the routing extensions on whole nodes: explicit paths,
// redirects, decorated NAIs and priorities. It has nothing but tests.
package routing
