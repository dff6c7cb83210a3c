package main

import (
	"cmp"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

func (b *bench) printHeading() {
	fmt.Printf("%d cores of %s, Linux %s, %s", runtime.NumCPU(), textAfter("/proc/cpuinfo", "model name"),
		strings.Fields(textAfter("/proc/version", "Linux version") + " unknown")[0], runtime.Version())
	if !b.alone {
		redis, _ := b.output("", b.redis, "--version")
		nats, _ := b.output("", b.nats, "--version")
		redis, _, _ = strings.Cut(redis, " sha=")
		fmt.Printf("; %s; %s", redis, nats)
	}
	fmt.Print("\n\n| Workload | System | Median | Range | Ratio | CPU, µs a record | Disk, bytes a byte |\n|---|---|--:|--:|--:|--:|--:|\n")
}

// printRows prints a workload's figures in Markdown. The ratio says how many times
// better the first row is.
func printRows(w workload, contenders []contender, samples [][]sample) {
	var printed []string
	for _, first := range samples[0] {
		if slices.Contains(printed, first.what) {
			continue
		}
		printed = append(printed, first.what)
		var best float64
		for i, c := range contenders {
			got := slices.DeleteFunc(slices.Clone(samples[i]), func(s sample) bool { return s.what != first.what })
			slices.SortFunc(got, func(a, b sample) int { return cmp.Compare(a.value, b.value) })
			median := got[len(got)/2]
			title, unit, spread, ratio := "", " "+median.unit, "", 0.0
			switch {
			case i == 0:
				best, title = median.value, first.what+" (`"+w.name+"`)"
			case median.unit == perSecond:
				ratio = best / median.value
			case best > 0:
				ratio = median.value / best
			}
			if median.unit == perSecond {
				unit = "/s"
			}
			if len(got) > 1 {
				spread = digits(got[0].value) + "–" + digits(got[len(got)-1].value)
			}
			fmt.Printf("| %s | %s | %s%s | %s | %s | %s | %s |\n", title, c.label, digits(median.value), unit, spread,
				unlessZero(ratio), unlessZero(median.cpu.Seconds()*1000), unlessZero(median.written))
		}
	}
}

func unlessZero(value float64) string {
	if value < 0.005 {
		return ""
	}
	return digits(value)
}

// digits rounds to three figures, and puts in commas.
func digits(value float64) string {
	switch {
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	}
	unit := math.Pow(10, math.Floor(math.Log10(value))-2)
	text := strconv.FormatFloat(math.Round(value/unit)*unit, 'f', 0, 64)
	for at := len(text) - 3; at > 0; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return text
}
