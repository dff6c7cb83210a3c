// Package api is a part of the topicmesh server. It owns the HTTP contract:
// routes, keys, limits, and the shape of every reply and error.
//
// It stores nothing and opens no socket. The caller's duties, in order:
//
//  1. Serve the handler from New at once, so that probes are answered during
//     recovery. Set a header timeout and an idle timeout on the http.Server but
//     no read or write timeout: bodies and replies are timed here, and a long
//     poll must outlive them. HTTP/2 needs its WriteByteTimeout all the same, for a
//     client that stops reading the whole connection.
//  2. Give SetProgress and ObserveSync to the engine as it opens.
//  3. Call Attach before the cluster starts, and SetReady once the node has
//     joined it.
//  4. To stop, call Drain, shut the http.Server down, call Close, and only then
//     close what was attached.
package api
