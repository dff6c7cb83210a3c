paths:
  /v0/watch:
    post:
      operationId: createWatch
      tags: [watch]
      summary: Make a watch session
      description: Its `wid` works on any node, but only with the key that made it. Needs the read scope.
      parameters:
        - {name: lenient, in: query, description: Leave out topics that do not exist., schema: {type: boolean, default: false}}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/WatchRequest'}
      responses:
        200:
          description: The session.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Watch'}
      refusals: [400, 404, 413, 415]
  /v0/watch/{wid}:
    get:
      operationId: streamWatch
      tags: [watch]
      summary: Stream a session's events
      security: &browser
        - bearer: []
        - token: []
      parameters:
        - {name: wid, in: path, required: true, schema: {type: string}}
        - {name: Last-Event-ID, in: header, description: 'Resume after this event, on any node.', schema: {type: string}}
      responses:
        200:
          description: >-
            Server-Sent Events. `x-events` has the schema of each one's data. All but `error` have an id that holds the
            position in every watched topic.
          content:
            text/event-stream:
              schema: {type: string}
              x-events:
                record: {$ref: '#/components/schemas/RecordEvent'}
                caught-up: {$ref: '#/components/schemas/CaughtUpEvent'}
                tombstone: {$ref: '#/components/schemas/TombstoneEvent'}
                topic-deleted: {$ref: '#/components/schemas/TopicDeletedEvent'}
                error: {$ref: '#/components/schemas/ErrorEvent'}
      refusals: [400, 404, 406]
  /v0/ws:
    get:
      operationId: openSocket
      tags: [watch]
      summary: Watch and append over a WebSocket
      description: |
        Messages are JSON text with an `op`, and a reply echoes its request's `request_id`. Needs the read scope, and
        the write scope to publish. A browser's upgrade from another origin is refused unless `--cors-origins` allows it.

        | The client sends | The server answers |
        |---|---|
        | `subscribe`: `topic` and the fields of a WatchStart, or `topics`; the options of a WatchRequest | `subscribed` with `topics`; then `record`, `caught_up`, `tombstone` and `topic_deleted`, shaped as the events of a session, with a `cursor` where they move the reader |
        | `unsubscribe`: `topic` | `unsubscribed` |
        | `publish`: `topic`, `return_seqs` and the fields of an AppendRequest | `ack` with the fields of Appended |
        | `ping` | `pong` |
        | anything that fails | `error` with `code`, `message` and perhaps `topic` and `detail`; the socket stays open |
      security: *browser
      responses:
        101: {description: The socket is open.}
      refusals: [400]
components:
  schemas:
    WatchStart:
      description: Where to begin. With no field, at the start.
      type: object
      nullable: true
      properties:
        from_seq: {$ref: '#/components/schemas/Seq'}
        tail: {type: boolean, description: Only what is appended from now on.}
        cursor: {$ref: '#/components/schemas/Cursor'}
    WatchRequest:
      type: object
      required: [topics]
      example: {topics: {orders: {tail: true}}}
      properties:
        topics: {type: object, minProperties: 1, maxProperties: 256, additionalProperties: {$ref: '#/components/schemas/WatchStart'}}
        node: {$ref: '#/components/schemas/NodeFilter'}
        limit: {type: integer, minimum: 0, default: 256, description: Records in one event. Clamped to 1000.}
        max_batch_bytes: {type: integer, minimum: 0, default: 262144, description: 0 means 1 MiB. Clamped to 8 MiB.}
        include_data: {type: boolean, default: true}
        include_meta: {type: boolean, default: true}
        include_tags: {type: boolean, default: false}
        include_origin: {type: boolean, default: false}
        heartbeat_ms: {type: integer, minimum: 0, default: 15000, description: Clamped to 1000..60000.}
        consistency: {type: string, enum: [eventual, strong], default: eventual, description: '`strong` sends a record only once it is synced here.'}
    Watch:
      type: object
      required: [wid, stream_url, session_ttl_ms, topics, performance]
      properties:
        wid: {type: string, pattern: ^wid_}
        stream_url: {type: string, description: The path of the stream.}
        session_ttl_ms: {type: integer, format: int64, description: How long the session lives while no stream is open.}
        topics:
          type: object
          additionalProperties:
            type: object
            required: [from_seq, head_seq, earliest_seq]
            properties:
              from_seq: {$ref: '#/components/schemas/Seq'}
              head_seq: {$ref: '#/components/schemas/Seq'}
              earliest_seq: {$ref: '#/components/schemas/Seq'}
        performance: {$ref: '#/components/schemas/Performance'}
    RecordEvent:
      type: object
      required: [topic, records, from_seq, to_seq, head_seq]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        records: {type: array, items: {$ref: '#/components/schemas/Record'}}
        from_seq: {$ref: '#/components/schemas/Seq'}
        to_seq: {$ref: '#/components/schemas/Seq'}
        head_seq: {$ref: '#/components/schemas/Seq'}
    CaughtUpEvent:
      description: Sent each time a topic goes from backlog to live.
      type: object
      required: [topic, head_seq]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        head_seq: {$ref: '#/components/schemas/Seq'}
    TombstoneEvent:
      type: object
      required: [topic, reason, gap_from, gap_to, earliest_seq, head_seq]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        reason: {type: string, enum: [from_seq_too_old, cap, ttl, mixed, source_trim, restart, recreated]}
        gap_from: {$ref: '#/components/schemas/Seq'}
        gap_to: {$ref: '#/components/schemas/Seq'}
        earliest_seq: {$ref: '#/components/schemas/Seq'}
        head_seq: {$ref: '#/components/schemas/Seq'}
    TopicDeletedEvent:
      description: The other topics go on.
      type: object
      required: [topic, head_seq, reason]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        head_seq: {$ref: '#/components/schemas/Seq'}
        reason: {type: string, enum: [deleted]}
    ErrorEvent:
      description: The last event of a stream.
      type: object
      required: [code, error]
      properties:
        code: {type: integer, description: An HTTP status.}
        error: {type: string}
