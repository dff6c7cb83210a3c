paths:
  /v0/topics/{topic}:
    post:
      operationId: appendRecords
      tags: [records]
      summary: Append records
      description: All or nothing, with consecutive seqs. Needs the write scope, and with `config` the admin scope too.
      parameters:
        - {name: return_seqs, in: query, description: False leaves `seqs` out of the reply., schema: {type: boolean, default: true}}
        - {name: Idempotency-Key, in: header, description: Yields to the key in the body., schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/AppendRequest'}
      responses:
        200:
          description: The records are appended, now or by an earlier call with this key.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Appended'}
        201:
          description: The topic was created for them.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Appended'}
      refusals: [400, 404, 413, 415, 422, 504, 507]
  /v0/topics/{topic}/diff:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: readRecords
      tags: [records]
      summary: Read records
      description: Go on from the reply's `cursor` until `caught_up`. Needs the read scope.
      requestBody:
        content:
          application/json:
            schema: {$ref: '#/components/schemas/ReadRequest'}
      responses:
        200:
          description: The next records, and a tombstone if some before them are lost.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RecordPage'}
      refusals: [400, 404, 413, 415]
  /v0/topics/{topic}/delete:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: deleteRecords
      tags: [records]
      summary: Delete records
      description: Selects among what this node holds now, and leaves no tombstone. Needs the delete scope.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/DeleteRequest'}
      responses:
        200:
          description: How many went, and what is left.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RecordsDeleted'}
      refusals: [400, 404, 413, 415, 504, 507]
components:
  schemas:
    Data:
      description: Any JSON value. It comes back with its digits, key order and escapes unchanged.
      nullable: true
    Meta:
      description: An object, kept as data is. At most 16 KiB and 64 keys.
      type: object
      additionalProperties: true
    Cursor:
      description: Opaque and URL-safe. It says which records a reader has had, and works on every node.
      type: string
    NodeFilter:
      description: Leave out records with such a `$node`.
      oneOf:
        - {type: string}
        - {type: array, items: {type: string}}
    NewRecord:
      description: Data and meta together take at most 1 MiB.
      type: object
      required: [data]
      properties:
        data: {$ref: '#/components/schemas/Data'}
        meta: {$ref: '#/components/schemas/Meta'}
        tag: {type: string, description: What deletes and routers match. At most 256 bytes.}
        node: {type: string, description: A label for the writer. It overrides the batch's. At most 128 bytes.}
        $tag: {type: string, description: Another spelling of `tag`.}
        $node: {type: string, description: Another spelling of `node`.}
    AppendRequest:
      type: object
      required: [records]
      example: {records: [{data: {sku: A-7}, tag: 'order:17'}], idempotency_key: k1}
      properties:
        records: {type: array, minItems: 1, items: {$ref: '#/components/schemas/NewRecord'}, description: 'At most 10,000.'}
        node: {type: string, description: The label of records that have none.}
        $node: {type: string, description: Another spelling of `node`.}
        idempotency_key: {type: string, maxLength: 256, description: 'A repeat within the topic''s window, on any node, appends nothing.'}
        create: {type: boolean, default: true, description: Create the topic if it is missing.}
        config: {$ref: '#/components/schemas/ConfigPatch'}
        ack: {$ref: '#/components/schemas/Ack'}
        ack_timeout_ms: {type: integer, format: int64, minimum: 0, default: 5000}
        disable_backpressure: {type: boolean, default: false, description: Wait for room where the answer would be a 429 for load.}
    Appended:
      type: object
      required: [topic, first_seq, last_seq, head_seq, count, created, deduped, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        first_seq: {$ref: '#/components/schemas/Seq'}
        last_seq: {$ref: '#/components/schemas/Seq'}
        seqs: {type: array, items: {$ref: '#/components/schemas/Seq'}}
        head_seq: {$ref: '#/components/schemas/Seq'}
        count: {type: integer, minimum: 0, description: The records in this call.}
        created: {type: boolean}
        deduped: {type: boolean, description: 'The key was a repeat, and the seqs are those of its first use.'}
        performance: {$ref: '#/components/schemas/Performance'}
    ReadRequest:
      type: object
      example: {limit: 100, wait_ms: 1000}
      properties:
        from_seq: {type: integer, format: uint64, minimum: 0, default: 0, description: Return records after this seq of this node's log. It yields to `cursor`.}
        cursor: {$ref: '#/components/schemas/Cursor'}
        limit: {type: integer, minimum: 0, default: 256, description: 0 means the default. Clamped to 1000.}
        max_batch_bytes: {type: integer, minimum: 0, default: 1048576, description: Clamped to 8 MiB. One record always fits.}
        node: {$ref: '#/components/schemas/NodeFilter'}
        include_tags: {type: boolean, default: false}
        include_meta: {type: boolean, default: true}
        include_origin: {type: boolean, default: false}
        wait_ms: {type: integer, minimum: 0, default: 0, description: 'If there is nothing to return, wait this long for it. Clamped to 30000.'}
    Origin:
      type: object
      required: [id, node, ts]
      properties:
        id: {type: string, description: The same on every node.}
        node: {type: string, description: The node that took the write.}
        ts: {$ref: '#/components/schemas/Time'}
    Record:
      description: What a record lacks is left out. Only a watch with `include_data` false leaves out `data`.
      type: object
      required: [$seq, $ts]
      properties:
        $seq: {$ref: '#/components/schemas/Seq'}
        $ts: {$ref: '#/components/schemas/Time'}
        $node: {type: string}
        $tag: {type: string}
        $origin: {$ref: '#/components/schemas/Origin'}
        data: {$ref: '#/components/schemas/Data'}
        meta: {$ref: '#/components/schemas/Meta'}
    RecordPage:
      type: object
      required: [topic, records, next_from_seq, head_seq, earliest_seq, caught_up, lag, tombstone, cursor, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        records: {type: array, items: {$ref: '#/components/schemas/Record'}}
        next_from_seq: {type: integer, format: uint64, minimum: 0, description: The last seq examined.}
        head_seq: {$ref: '#/components/schemas/Seq'}
        earliest_seq: {$ref: '#/components/schemas/Seq'}
        caught_up: {type: boolean}
        lag: {type: integer, format: int64, minimum: 0, description: '`head_seq` minus `next_from_seq`.'}
        tombstone: {$ref: '#/components/schemas/Tombstone'}
        cursor: {$ref: '#/components/schemas/Cursor'}
        performance: {$ref: '#/components/schemas/Performance'}
    Tombstone:
      description: Records that the reader will never get, and that nobody asked to delete. Both ends are inclusive.
      type: object
      nullable: true
      required: [gap_from, gap_to, reason, missed_estimate, earliest_seq, head_seq]
      properties:
        gap_from: {$ref: '#/components/schemas/Seq'}
        gap_to: {$ref: '#/components/schemas/Seq'}
        reason: {type: string, enum: [cap, ttl, mixed, source_trim, restart, recreated]}
        missed_estimate: {$ref: '#/components/schemas/Count'}
        earliest_seq: {$ref: '#/components/schemas/Seq'}
        head_seq: {$ref: '#/components/schemas/Seq'}
    DeleteRequest:
      description: All that are given must hold. An unknown field is refused.
      type: object
      additionalProperties: false
      minProperties: 1
      example: {match: [tag, Glob, 'order:*']}
      properties:
        before_seq: {type: integer, format: uint64, minimum: 0, description: Records below this seq of this node's log.}
        through_cursor: {type: string, description: What a reader with this cursor has passed. Safe on any node.}
        match: {$ref: '#/components/schemas/Match'}
    RecordsDeleted:
      type: object
      required: [topic, deleted, earliest_seq, head_seq, count, bytes, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        deleted: {$ref: '#/components/schemas/Count'}
        earliest_seq: {$ref: '#/components/schemas/Seq'}
        head_seq: {$ref: '#/components/schemas/Seq'}
        count: {$ref: '#/components/schemas/Count'}
        bytes: {$ref: '#/components/schemas/Count'}
        performance: {$ref: '#/components/schemas/Performance'}
