package api

func getLinks(c *call) (answer, error) {
	type link struct {
		SourceNode string  `json:"source_node"`
		DestNode   string  `json:"dest_node"`
		State      string  `json:"state"`
		LagRecords *uint64 `json:"lag_records"`
		LagMs      *int64  `json:"lag_ms"`
	}
	links := []link{}
	for _, l := range c.mesh.Links(c.ctx) {
		row := link{SourceNode: l.SourceNode, DestNode: l.DestNode, State: "unknown"}
		if l.State != "" {
			row.State, row.LagRecords, row.LagMs = l.State, &l.LagRecords, &l.LagMillis
		}
		links = append(links, row)
	}
	return ok(struct {
		Links []link `json:"links"`
	}{links})
}
