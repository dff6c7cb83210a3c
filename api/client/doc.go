// Package client calls a topicmesh cluster over its HTTP API.
//
// A [Client] has the URLs of one or more nodes. It stays with one of them until
// that fails, and then repeats the call on the next. Every call is made safe to
// repeat: appends carry an idempotency key, readers go by a [Cursor], which works on
// every node, and workers name their leases.
//
//   - Write with [Client.Append]. A producer that must not wait for the network wants
//     package transport/sender instead.
//   - Read what is there with [Client.Pages], and keep reading with [Client.Follow]
//     or, for several topics, [Client.Watch].
//   - Work through a queue with [Client.Work].
//
// # Blocking and cancelling
//
// Every method that takes a context blocks until it has an answer, the context
// ends, or [Config.RetryFor] has passed without one. A call that is cancelled may
// still take effect. No goroutine outlives the call or the loop that started it.
//
// # Seqs
//
// A record's seq means something on one node only. So a client with several URLs
// refuses the two options that take a seq; see [Client.Pin].
//
// # Errors
//
// A node's refusal is an [*Error], and matches its [Code] in [errors.Is]. No answer
// is an [*UnreachableError]. [Retryable] says whether trying later can help.
//
// # Compatibility
//
// Structs may gain fields and constants may gain values, so write struct literals
// with field names. An option's zero value always selects its default.
package client
