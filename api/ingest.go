package api

import (
	"bufio"
	"encoding/hex"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/coder/websocket"

	"github.com/topicmesh/topicmesh/api/socket"
	"github.com/topicmesh/topicmesh/cluster/catalog"
	"github.com/topicmesh/topicmesh/engine/record"
	"github.com/topicmesh/topicmesh/routers"
	"github.com/topicmesh/topicmesh/transport/qwp"
)

// ingestTerms is what a client and this node agree on at the upgrade to QWP.
type ingestTerms struct {
	// first is the mark of the connection's message 0. Without one a replay is not
	// recognised, so there the node does all it can to avoid causing one.
	first record.SenderMark
	// durable is the level of durable acks, or empty.
	durable string
	// follows is whom this node must catch up from before it takes the first frame.
	follows routers.Witnesses
}

func ingestFrames(c *call) (answer, error) {
	header := c.request.Header
	if !strings.EqualFold(header.Get("Upgrade"), "websocket") || c.request.ContentLength != 0 {
		return nil, invalidRequest.errorf("this path takes only an upgrade to a WebSocket, over HTTP/1.1 and with no body, and then speaks QWP")
	}
	first, err := ingestMark(header)
	if err != nil {
		return nil, err
	}
	terms := ingestTerms{first: first}
	if terms.follows, err = ingestFollows(header); err != nil {
		return nil, err
	}
	if err := c.holdStream(); err != nil {
		return nil, err
	}
	switch strings.ToLower(header.Get(qwp.HeaderRequestDurableAck)) {
	case qwp.DurableQuorum:
		terms.durable = catalog.AckQuorum
	case qwp.DurableArchive:
		if c.archive != nil {
			terms.durable = catalog.AckArchive
		}
	}
	return streaming(func() {
		terms.announce(c.response.Header(), c.cluster.Self().ID)
		upgrade := &ingestUpgrade{ResponseWriter: c.response}
		conn, err := websocket.Accept(upgrade, c.request, nil)
		if err != nil {
			return // and Accept has answered
		}
		c.server.options.Logger.Debug("QWP client connected", "from", c.request.RemoteAddr, "client", header.Get(qwp.HeaderClientID))
		newIngest(c, terms, conn, upgrade.conn).serve()
	}), nil
}

func ingestMark(header http.Header) (mark record.SenderMark, err error) {
	run, fsn := header.Get(qwp.HeaderSender), header.Get(qwp.HeaderFirstFSN)
	if run == "" && fsn == "" {
		return mark, nil
	}
	id, err := hex.DecodeString(run)
	if copy(mark.Run[:], id); err != nil || len(id) != len(mark.Run) || !mark.IsSet() {
		return mark, invalidRequest.errorf("%s must be 32 hex digits, not all 0", qwp.HeaderSender)
	}
	// This leaves more numbers above it than a connection can use.
	if mark.Frame, err = strconv.ParseUint(fsn, 10, 61); err != nil {
		return mark, invalidRequest.errorf("%s must be a whole number below 2^61", qwp.HeaderFirstFSN)
	}
	return mark, nil
}

func ingestFollows(header http.Header) (routers.Witnesses, error) {
	text := header.Get(qwp.HeaderFollows)
	follows := qwp.ParseFollows(text)
	if follows.Node == 0 && text != "" {
		return routers.Witnesses{}, invalidRequest.errorf(`%s must be the 16 hex digits of an %s, alone or with ",majority"`, qwp.HeaderFollows, qwp.HeaderNode)
	}
	return routers.Witnesses{Member: record.MemberID(follows.Node), Majority: follows.OrMajority}, nil
}

func (t ingestTerms) announce(header http.Header, self record.MemberID) {
	// Set would change the case of these names, which not every client overlooks.
	header[qwp.HeaderVersion] = []string{"1"}
	header[qwp.HeaderMaxBatchSize] = []string{strconv.Itoa(qwp.MaxMessageBytes)}
	if t.durable != "" {
		header[qwp.HeaderDurableAck] = []string{qwp.Enabled}
	}
	if t.first.IsSet() {
		header[qwp.HeaderDedup] = []string{qwp.Enabled}
		header[qwp.HeaderNode] = []string{qwp.NodeID(self).String()}
	}
}

// ingestUpgrade keeps hold of the connection under a WebSocket, whose own Close
// can take longer than a stopping node has.
type ingestUpgrade struct {
	http.ResponseWriter
	conn net.Conn
}

func (u *ingestUpgrade) Hijack() (_ net.Conn, buffers *bufio.ReadWriter, err error) {
	u.conn, buffers, err = socket.Hijack(u.ResponseWriter)
	return u.conn, buffers, err
}
