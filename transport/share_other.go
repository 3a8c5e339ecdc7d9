//go:build !linux && !darwin

package transport

func sharePort(uintptr) error { return nil }
