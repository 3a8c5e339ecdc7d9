package field

// Routed reports whether generated encoders have a message index this AVP.
// Users keep the code that was generated, so the set is fixed: if the index
// ever needs an AVP outside it, wire's AddEncoded must scan all that it is given.
func Routed(code, vendor uint32) bool {
	const explicitPath, huawei = 35003, 2011
	if vendor != 0 {
		return code == explicitPath && vendor == huawei
	}
	return code == 1 || 263 <= code && code <= 301 || 621 <= code && code <= 623
}
