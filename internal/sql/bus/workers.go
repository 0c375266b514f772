package bus

// maxWaiting bounds the requests of one kind that wait, for each application.
const maxWaiting = 4096

// workers runs tasks concurrently, up to its capacity.
type workers chan struct{}

func (w workers) try(task func()) (started bool) {
	select {
	case w <- struct{}{}:
	default:
		return false
	}
	go func() {
		defer func() { <-w }()
		task()
	}()
	return true
}
