paths:
  /write/v4:
    get:
      operationId: ingestFrames
      <<: &ingest
        tags: [records]
        summary: Append over a QWP WebSocket
        description: >-
          The protocol of senders: pipelined binary messages of tables, whose rows become records. Needs the write scope.
        security:
          - bearer: []
          - basic: []
        parameters:
          - {name: X-QWP-Max-Version, in: header, schema: {type: integer, default: 1}}
          - {name: X-QWP-Client-Id, in: header, description: For the node's log., schema: {type: string}}
          - name: X-QWP-Request-Durable-Ack
            in: header
            description: '`true` asks to be told when a message is in the archive, and `quorum` when it is on a majority.'
            schema: {type: string}
          - name: X-Topics-Sender
            in: header
            description: The id of the sender's run. With it, a message that is sent again, to any node, is appended once.
            schema: {type: string, pattern: '^[0-9A-Fa-f]{32}$'}
          - name: X-Topics-First-Fsn
            in: header
            description: The number of this connection's first message in that run.
            schema: {type: integer, format: int64, minimum: 0}
          - name: X-Topics-Follows
            in: header
            description: >-
              The X-Topics-Node that gave the sender's latest ack. A node that is not that one and cannot catch up from it (or, with
              `,majority`, from a majority) closes with code 4000 at the first frame.
            schema: {type: string, pattern: '^[0-9A-Fa-f]{16}(,majority)?$'}
        responses:
          101:
            description: The socket is open.
            headers:
              X-QWP-Version: {required: true, schema: {type: integer, enum: [1]}}
              X-QWP-Max-Batch-Size: {required: true, description: 'The largest message, in bytes.', schema: {type: integer}}
              X-QWP-Durable-Ack: {description: Present if durable acks were asked for and can be given., schema: {type: string, enum: [enabled]}}
              X-Topics-Dedup: {description: Present if the sender named its run., schema: {type: string, enum: [enabled]}}
              X-Topics-Node: {description: 'The member id, if the sender named its run.', schema: {type: string, pattern: '^[0-9a-f]{16}$'}}
        refusals: [400]
  /api/v4/write:
    get:
      operationId: ingestFramesAtAPI
      <<: *ingest
components:
  securitySchemes:
    basic:
      type: http
      scheme: basic
      description: For QWP only. The password is the secret, and the user's name is ignored.
