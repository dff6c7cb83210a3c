package catalog

import (
	"cmp"
	"iter"
	"strings"

	"github.com/google/btree"
)

// table is an ordered map whose copies share the nodes that neither has changed.
type table[K cmp.Ordered, V any] struct {
	tree *btree.BTreeG[row[K, V]]
}

type row[K cmp.Ordered, V any] struct {
	key   K
	value V
}

func newTable[K cmp.Ordered, V any]() table[K, V] {
	const degree = 16
	return table[K, V]{btree.NewG(degree, func(a, b row[K, V]) bool { return a.key < b.key })}
}

// clone may run beside readers of t, but not beside another clone of it.
func (t table[K, V]) clone() table[K, V] { return table[K, V]{t.tree.Clone()} }

func (t table[K, V]) len() int       { return t.tree.Len() }
func (t table[K, V]) has(key K) bool { return t.tree.Has(row[K, V]{key: key}) }
func (t table[K, V]) set(key K, v V) { t.tree.ReplaceOrInsert(row[K, V]{key, v}) }
func (t table[K, V]) delete(key K)   { t.tree.Delete(row[K, V]{key: key}) }

// get returns the zero value for a missing key.
func (t table[K, V]) get(key K) V {
	found, _ := t.tree.Get(row[K, V]{key: key})
	return found.value
}

func (t table[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		t.tree.Ascend(func(r row[K, V]) bool { return yield(r.key, r.value) })
	}
}

// page yields, in order, the values whose names have the prefix and sort after after.
func page[V any](t table[string, V], prefix, after string) iter.Seq[V] {
	return func(yield func(V) bool) {
		t.tree.AscendGreaterOrEqual(row[string, V]{key: max(prefix, after)}, func(r row[string, V]) bool {
			return strings.HasPrefix(r.key, prefix) && (r.key == after || yield(r.value))
		})
	}
}
