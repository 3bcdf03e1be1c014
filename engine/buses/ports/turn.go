package ports

import "context"

// Turn is a lock whose waiters are served in order, and can give up. So a caller who takes
// the turn once for each meter lets anyone else in between two meters.
type Turn struct {
	// token holds one value while the turn is free.
	token chan struct{}
}

// NewTurn returns a turn that is free.
func NewTurn() Turn {
	t := Turn{token: make(chan struct{}, 1)}
	t.Release()
	return t
}

// Take waits for the turn. If the context ends first, or has ended, it returns that error.
func (t Turn) Take(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// A free turn is the usual case, and costs much less to take alone.
	select {
	case <-t.token:
		return nil
	default:
	}
	select {
	case <-t.token:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// MustTake waits for the turn however long that takes.
func (t Turn) MustTake() { <-t.token }

// Release passes the turn on. The caller must have it.
func (t Turn) Release() { t.token <- struct{}{} }
