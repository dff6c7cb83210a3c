package api

import "time"

func getHealth(c *call) (answer, error) {
	return ok(struct {
		Status   string `json:"status"`
		Version  string `json:"version"`
		UptimeMs int64  `json:"uptime_ms"`
	}{"ok", c.server.options.Version, time.Since(c.server.started).Milliseconds()})
}

// getReady has only success to give: its route's stage has refused the rest.
func getReady(c *call) (answer, error) {
	state := c.cluster.Catalog()
	count := state.TopicCount()
	if !c.key.CoversAll() {
		count = 0
		for entry := range state.Topics("", "") {
			if c.key.Covers(entry.Name) {
				count++
			}
		}
	}
	return ok(struct {
		Status            string `json:"status"`
		WALReplayComplete bool   `json:"wal_replay_complete"`
		Topics            int    `json:"topics"`
	}{"ready", true, count})
}
