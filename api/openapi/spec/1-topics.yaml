paths:
  /v0/topics:
    get:
      operationId: listTopics
      tags: [topics]
      summary: List topics
      description: By name. Needs the read scope.
      parameters:
        - {$ref: '#/components/parameters/Prefix'}
        - {$ref: '#/components/parameters/PageSize'}
        - {$ref: '#/components/parameters/PageCursor'}
        - {name: touch, in: query, description: Count as a read of each topic., schema: {type: boolean, default: false}}
      responses:
        200:
          description: One page.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TopicList'}
      refusals: [400]
  /v0/topics/{topic}:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    put:
      operationId: putTopic
      tags: [topics]
      summary: Create a topic or change its config
      description: The fields given change, and the others keep their values. Needs the admin scope and a majority.
      requestBody:
        content:
          application/json:
            schema: {$ref: '#/components/schemas/ConfigPatch'}
      responses:
        200:
          description: The topic existed.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TopicPut'}
        201:
          description: The topic is new.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TopicPut'}
      refusals: [400, 409, 413, 415, 507]
    get:
      operationId: getTopic
      tags: [topics]
      summary: Describe a topic
      description: Never creates it. Needs the read scope.
      parameters:
        - {name: touch, in: query, description: Count as a read., schema: {type: boolean, default: true}}
      responses:
        200:
          description: The topic as this node holds it.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Topic'}
      refusals: [400, 404]
    delete:
      operationId: deleteTopic
      tags: [topics]
      summary: Delete a topic
      description: On every node, with every router that names it. Needs the delete scope and a majority.
      parameters:
        - {name: if_empty, in: query, description: Refuse if any reachable node has records., schema: {type: boolean, default: false}}
      responses:
        200:
          description: The topic is gone, or never was.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/TopicDeleted'}
      refusals: [400, 409, 507]
components:
  schemas:
    TopicType: {type: string, enum: [log, queue], description: Fixed at creation. A log unless given.}
    Durability:
      type: string
      enum: [ephemeral, memory, disk, fsync]
      description: |
        When a write is acked. `ephemeral`: once it is in RAM. `memory`: once it is queued for the WAL.
        `disk`, the default: once the kernel has it. `fsync`: once it is synced.
    Ack:
      type: string
      enum: [local, quorum, archive]
      description: |
        Where an append must be before it is acked. `local`, the default: as the topic's durability says.
        `quorum`: synced on a majority of members. `archive`: in the object store.
    ConfigPatch:
      description: An unknown field is refused. Only a new topic takes the defaults, so they are not marked as such here.
      type: object
      additionalProperties: false
      example: {durability: fsync, ttl_ms: 604800000}
      properties: &config
        type: {$ref: '#/components/schemas/TopicType'}
        durability: {$ref: '#/components/schemas/Durability'}
        durable: {type: boolean, description: 'Shorthand: true is `fsync` and false is `disk`. It yields to `durability`.'}
        ttl_ms: {type: integer, format: int64, minimum: 0, description: 'Older records are evicted. 0, the default, is off.'}
        cap_records: {type: integer, format: int64, minimum: 0, description: 'The most records on a node. 0, the default, is off.'}
        cap_bytes: {type: integer, format: int64, minimum: 0, description: 'The most data and meta on a node. 0, the default, is off.'}
        discard: {type: string, enum: [old, reject], description: 'At a cap, evict the oldest (the default) or refuse the append.'}
        idempotency_window_ms: {type: integer, format: int64, minimum: 0, description: How long an append's key is remembered. Default 120000.}
        dedupe_node: {type: boolean, description: False turns off readers' `node` filter. Default true.}
        auto_create: {type: boolean, description: Whether a dead-letter move may create its target. Default true.}
        priority: {type: integer, nullable: true, description: 'Orders mirror traffic. Clamped to ±1000. Null, the default, clears it.'}
        auto_priority: {type: boolean, description: 'With no `priority`, take 500 at a read and halve it every 30 s. Default true.'}
        lease_ms: {type: integer, format: int64, description: How long a claim lasts. Clamped to 100..86400000. Default 30000.}
        claim_jitter_ms: {type: integer, format: int64, minimum: 0, description: Claims within this window share the jobs evenly. Clamped to 5000. Default 0.}
        max_deliveries: {type: integer, format: int64, minimum: 0, description: 'After this many, a job moves to `dead_letter`. 0, the default, is off.'}
        dead_letter: {type: string, nullable: true, description: 'Another topic. Null, the default, clears it.'}
        leases_durable: {type: boolean, description: Keep leases across a restart of the queue's home. Default false.}
        mirror: {type: string, enum: [all, none], description: With `none` each node has its own records. Fixed at creation. Default `all`.}
        ack: {$ref: '#/components/schemas/Ack'}
    Config:
      type: object
      required: [
        type, durability, durable, ttl_ms, cap_records, cap_bytes, discard, idempotency_window_ms, dedupe_node, auto_create,
        priority, auto_priority, lease_ms, claim_jitter_ms, max_deliveries, dead_letter, leases_durable, mirror, ack]
      properties: *config
    TopicPut:
      type: object
      required: [topic, created, config, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        created: {type: boolean}
        config: {$ref: '#/components/schemas/Config'}
        performance: {$ref: '#/components/schemas/Performance'}
    TopicRow:
      type: object
      required: [topic, type, head_seq, earliest_seq, count, bytes, effective_priority, durable, durability]
      properties:
        <<: &summary
          topic: {$ref: '#/components/schemas/TopicName'}
          type: {$ref: '#/components/schemas/TopicType'}
          head_seq: {type: integer, format: int64, minimum: 0, description: The last seq given out. 0 for a new topic.}
          earliest_seq: {type: integer, format: int64, minimum: 1, description: 'That of the first live record, or `head_seq` + 1.'}
          count: {$ref: '#/components/schemas/Count'}
          bytes: {type: integer, format: int64, minimum: 0, description: Of data and meta.}
          effective_priority: {type: integer, minimum: -1000, maximum: 1000}
        durable: {type: boolean}
        durability: {$ref: '#/components/schemas/Durability'}
    TopicList:
      type: object
      required: [topics, performance]
      properties:
        topics: {type: array, items: {$ref: '#/components/schemas/TopicRow'}}
        next_cursor: {$ref: '#/components/schemas/NextCursor'}
        performance: {$ref: '#/components/schemas/Performance'}
    Topic:
      type: object
      required: [
        topic, type, head_seq, earliest_seq, count, bytes, effective_priority, next_seq, config, last_write_ts, last_read_ts,
        performance]
      properties:
        <<: *summary
        next_seq: {$ref: '#/components/schemas/Seq'}
        config: {$ref: '#/components/schemas/Config'}
        last_write_ts: {type: integer, format: int64, nullable: true, description: Null for never.}
        last_read_ts: {type: integer, format: int64, nullable: true, description: On this node since it started. Null for never.}
        queue: {$ref: '#/components/schemas/QueueState'}
        performance: {$ref: '#/components/schemas/Performance'}
    TopicDeleted:
      type: object
      required: [topic, deleted, routers_removed, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        deleted: {type: boolean, description: False if there was no such topic.}
        routers_removed: {type: array, items: {$ref: '#/components/schemas/RouterName'}}
        performance: {$ref: '#/components/schemas/Performance'}
