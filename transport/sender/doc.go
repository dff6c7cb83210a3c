// Package sender writes records to topicmesh so that a producer can lose the
// network, the server or its own process, and lose no record.
//
// A [Sender] buffers records, moves them as frames into a spool, streams the spool
// to a node, and drops a frame only when it is acknowledged. After any failure it
// tries the next host and replays what is left, and the nodes recognise repeats.
//
//	Send   the record is checked and buffered
//	Flush  it is in the spool
//	Drain  it is acknowledged
//	Close  the same, within a time limit, and the sender is freed
//
// The same calls work in every mode. Only the connect string differs:
//
//	ws::addr=a,b,c;                       the spool is in memory
//	ws::addr=a,b,c;sf_dir=/var/spool/app; it is on disk, and outlives the process
//	http::addr=a,b,c;                     there is none: Flush posts and returns the outcome
//
// # The connect string
//
// It is scheme::key=value;key=value; with the last semicolon optional, and ;; for a
// semicolon in a value. The schemes wss and https use TLS. Sizes may end in K, M, G
// or T, for powers of 1024, and times are in milliseconds. The keys, with defaults:
//
//	addr                                          hosts, parted by commas; the port is 4000 if left out
//	token                                         the API key
//	tls_verify=on                                 or unsafe_off
//	tls_roots                                     a PEM file to trust in place of the system's roots
//	auto_flush=on                                 flush when any of the next three is reached
//	auto_flush_rows=1000                          or off
//	auto_flush_bytes=off
//	auto_flush_interval=100                       or off
//	max_record_bytes=1M                           raise it together with the nodes' setting
//	reconnect_initial_backoff_millis=100          the pause after every host has failed,
//	reconnect_max_backoff_millis=5000             which doubles up to this
//	close_flush_timeout_millis=5000               how long Close waits for acks
//
// Only with ws and wss:
//
//	sf_dir                                        where the slots are; unset, the spool is in memory
//	sender_id=default                             this sender's slot in it
//	sf_max_total_bytes=10G                        128M in memory
//	sf_max_segment_bytes=4M                       also spelt sf_max_bytes
//	sf_append_deadline_millis=30000               how long a full spool blocks a call
//	sf_durability=periodic                        or memory, or flush
//	sf_sync_interval_millis=5000                  for periodic
//	initial_connect_retry=off                     or on, or async
//	reconnect_max_duration_millis=300000          when an outage is reported
//	request_durable_ack=off                       or on, for the archive, or quorum
//	durable_ack_keepalive_interval_millis=200     0 is off
//	drain_orphans=off                             also drain the slots of dead senders
//	max_background_drainers=4
//
// Only with http and https:
//
//	retry_timeout=10000                           how long Flush tries the hosts
package sender
