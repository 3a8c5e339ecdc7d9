// Package discovery tests peer discovery on whole nodes, with a registry in
// place of DNS. It has nothing but tests.
package discovery
