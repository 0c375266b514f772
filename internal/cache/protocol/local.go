package protocol

// LocalStats describes a server's local socket, and those who came in by it.
type LocalStats struct {
	Socket, Instance     string
	Rings, DirectCallers int
	Guarded              bool
}

func (h *Handler) localStats() []stat {
	if h.settings.Local == nil {
		return nil
	}
	local := h.settings.Local()
	return []stat{
		{"local_socket", local.Socket},
		{"local_instance", local.Instance},
		{"ring_connections", local.Rings},
		{"direct_callers", local.DirectCallers},
		{"direct_guard", choose(local.Guarded, "on", "off")},
	}
}

// AllowEitherProtocol lets a new session's first byte choose, whatever the Binding.
func (s *Session) AllowEitherProtocol() { s.binding = Auto }
