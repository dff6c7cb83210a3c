package routers

import (
	"container/heap"
	"context"
	"sync"

	"github.com/topicmesh/topicmesh/transport/sleep"
)

// priorityPerTurn is how much priority lets an item jump one turn. The widest
// difference of priorities is thus worth 125 turns, so nothing starves.
const priorityPerTurn = 16

// turns is a queue of things that have work to do, each in it at most once.
type turns[T comparable] struct {
	mu      sync.Mutex
	waiting turnHeap[T]
	queued  map[T]bool
	taken   int
	added   int
	wake    chan struct{}
}

type turn[T any] struct {
	item        T
	due, serial int
}

func newTurns[T comparable]() *turns[T] {
	return &turns[T]{queued: map[T]bool{}, wake: make(chan struct{}, 1)}
}

func (q *turns[T]) add(item T, priority int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.queued[item] {
		q.queued[item] = true
		q.added++
		heap.Push(&q.waiting, turn[T]{item, q.taken*priorityPerTurn - priority, q.added})
		sleep.Wake(q.wake)
	}
}

// take waits for the next item, and returns false once ctx has ended.
func (q *turns[T]) take(ctx context.Context) (item T, ok bool) {
	for ctx.Err() == nil {
		if item, ok = q.poll(); ok {
			break
		}
		select {
		case <-q.wake:
		case <-ctx.Done():
		}
	}
	return item, ok
}

func (q *turns[T]) poll() (item T, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return item, false
	}
	item = heap.Pop(&q.waiting).(turn[T]).item
	delete(q.queued, item)
	if q.taken++; len(q.waiting) > 0 {
		sleep.Wake(q.wake)
	}
	return item, true
}

type turnHeap[T any] []turn[T]

func (h turnHeap[T]) Len() int      { return len(h) }
func (h turnHeap[T]) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h turnHeap[T]) Less(i, j int) bool {
	return h[i].due < h[j].due || h[i].due == h[j].due && h[i].serial < h[j].serial
}
func (h *turnHeap[T]) Push(x any) { *h = append(*h, x.(turn[T])) }
func (h *turnHeap[T]) Pop() any {
	last := (*h)[len(*h)-1]
	(*h)[len(*h)-1] = turn[T]{}
	*h = (*h)[:len(*h)-1]
	return last
}
