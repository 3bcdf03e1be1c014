package ports

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
)

func TestWaitersGetTheTurnInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turn := NewTurn()
		turn.MustTake()
		var order []int
		for i := range 3 {
			go func() {
				if err := turn.Take(t.Context()); err != nil {
					t.Error(err)
					return
				}
				order = append(order, i)
				turn.Release()
			}()
			synctest.Wait()
		}
		turn.Release()
		turn.MustTake() // which queues behind the three
		if !slices.Equal(order, []int{0, 1, 2}) {
			t.Error(order)
		}
	})
}

func TestAContextThatHasEndedGetsNoTurn(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	turn := NewTurn()
	if err := turn.Take(ctx); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	if err := turn.Take(t.Context()); err != nil {
		t.Error(err)
	}
}
