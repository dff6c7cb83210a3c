package queue

import "sort"

// Share parts ready jobs evenly among claims that each want so many at most. What
// does not divide goes to the earliest.
func Share(ready int, wants []int) []int {
	total := func(level int) (sum int) {
		for _, want := range wants {
			sum += min(want, level)
		}
		return sum
	}
	most := 0
	for _, want := range wants {
		most = max(most, want)
	}
	level := sort.Search(most, func(level int) bool { return total(level+1) > ready })
	shares, rest := make([]int, len(wants)), ready-total(level)
	for i, want := range wants {
		if shares[i] = min(want, level); want > level && rest > 0 {
			shares[i]++
			rest--
		}
	}
	return shares
}
