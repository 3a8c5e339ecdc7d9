package lobby

// Descriptors divides those that the process may open: some for a node's
// connections, and a reserve for its files, lookups and admin port.
func Descriptors() (connections, reserve int) {
	limit := descriptorLimit()
	reserve = min(max(limit/16, 32), 256, limit/2) // a low limit must still leave room for peers
	return max(limit-reserve, 0), reserve
}
