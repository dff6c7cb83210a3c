package contract

var deleteChecks = []func(*Session){
	aDeleteRemovesWhatAllItsConditionsSelect,
	aDeleteIsSilentAndSparesLaterRecords,
	aDeleteThroughACursorTakesWhatItsReaderPassed,
	aBadDeleteRemovesNothing,
}

const (
	deleteFromT = "POST /v0/topics/@t/delete"
	tagged      = `{"records":[{"data":1,"tag":"a:1"},{"data":2},{"data":3,"tag":"a:12"},{"data":4,"tag":"b"},{"data":5,"tag":"a:1"}]}`
)

func aDeleteRemovesWhatAllItsConditionsSelect(s *Session) {
	for selection, left := range map[string]string{
		`{"before_seq":3}`:                             `[{"data":3},{"data":4},{"data":5}]`,
		`{"before_seq":99}`:                            `[]`,
		`{"match":"a:1"}`:                              `[{"data":2},{"data":3},{"data":4}]`,
		`{"match":["tag","Eq","a:12"]}`:                `[{"data":1},{"data":2},{"data":4},{"data":5}]`,
		`{"match":["tag","Glob","a:*"]}`:               `[{"data":2},{"data":4}]`,
		`{"match":["tag","Glob","*"]}`:                 `[{"data":2}]`,
		`{"match":["tag","Glob","a*"],"before_seq":5}`: `[{"data":2},{"data":4},{"data":5}]`,
		`{"match":"a*"}`:                               `[{},{},{},{},{}]`,
		`{"match":""}`:                                 `[{},{},{},{},{}]`,
		`{"match":"b","before_seq":0}`:                 `[{},{},{},{},{}]`,
	} {
		s.Do(appendToT, tagged).Is(201, "")
		r := s.Do(deleteFromT, selection).Is(200, "")
		s.Do(readT, "").Is(200, `{"records":`+left+`,"tombstone":null,"next_from_seq":5}`).Counts("records", 5-int(r.Number("deleted")))
		s.Do("DELETE /v0/topics/@t", "").Is(200, "")
	}
}

func aDeleteIsSilentAndSparesLaterRecords(s *Session) {
	s.Do(appendToT, tagged).Is(201, "")
	s.Do(deleteFromT, `{"match":"a:1"}`).Is(200, `{"topic":"@t","deleted":2,"earliest_seq":2,"head_seq":5,"count":3,"bytes":3,
		"performance":{"wal_append_ms":"<number>","fsync_ms":0}}`)
	s.Do(deleteFromT, `{"match":"a:1"}`).Is(200, `{"deleted":0}`)
	s.Do(deleteFromT, `{"before_seq":99}`).Is(200, `{"deleted":3,"earliest_seq":6,"head_seq":5,"count":0,"bytes":0}`)
	s.Do(appendToT, tagged).Is(200, `{"first_seq":6}`)
	s.Do(readT, "").Is(200, `{"tombstone":null}`).Counts("records", 5)
}

func aDeleteThroughACursorTakesWhatItsReaderPassed(s *Session) {
	s.Do(appendToT, tagged).Is(201, "")
	through := `"through_cursor":"` + s.Do(readT, `{"limit":3}`).String("cursor") + `"`
	s.Do(deleteFromT, `{"match":"a:1",`+through+`}`).Is(200, `{"deleted":1}`)
	s.Do(deleteFromT, `{`+through+`}`).Is(200, `{"deleted":2,"earliest_seq":4}`)

	s.Do("POST /v0/topics/@other", tagged).Is(201, "")
	s.Do("POST /v0/topics/@other/delete", `{`+through+`}`).Invalid("cursor")
}

func aBadDeleteRemovesNothing(s *Session) {
	s.Do(deleteFromT, `{"before_seq":1}`).Fails(404, "topic_not_found")
	s.Do(appendToT, tagged).Is(201, "")
	for selection, words := range map[string]string{
		``:                                      "needs before_seq",
		`{}`:                                    "needs before_seq",
		`{"match":null,"before_seq":null}`:      "needs before_seq",
		`{"before_seq":9,"macth":"b"}`:          `did you mean "match"`,
		`{"before":9}`:                          `did you mean "before_seq"`,
		`{"before_seq":-1}`:                     "whole number",
		`{"match":"b","through_cursor":""}`:     "through_cursor",
		`{"match":["tag","Glob","a"]}`:          "one final star",
		`{"match":["tag","Glob","*a*"]}`:        "one final star",
		`{"match":["tag","Regex","a"]}`:         `"Eq" or "Glob"`,
		`{"match":["node","Eq","a"]}`:           `only test "tag"`,
		`{"match":["tag","Eq"],"before_seq":9}`: "a match is",
	} {
		s.Do(deleteFromT, selection).Invalid(words)
	}
	s.Do("GET /v0/topics/@t", "").Is(200, `{"count":5}`)
}
