openapi: 3.0.3
info:
  title: topicmesh
  version: v0
  description: |
    An event log that takes writes on every node. Every call works on every node.

    **A seq means something on one node only.** A client that may change nodes, such as one behind a load balancer,
    must read with `cursor` and delete with `through_cursor`.

    Times are integer milliseconds. A body needs `Content-Type: application/json` and may be gzipped. In a request,
    `null` counts as left out, except where it clears a setting. Replies may gain fields.
servers:
  - url: ..
    description: The node that served this file.
security:
  - bearer: []
tags:
  - {name: topics, description: Topics and their configs.}
  - {name: records, description: 'Appending, reading and deleting records.'}
  - {name: routers, description: 'Copying records from topic to topic, or from node to node.'}
  - {name: watch, description: Following topics as they are written.}
  - {name: queues, description: Leasing a queue's jobs to workers.}
  - {name: cluster, description: Members and the links between them.}
  - {name: node, description: 'Probes, metrics, the console and this file.'}
paths: {}
components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A secret from `TOPICS_API_KEYS`. A node that has no keys asks for none.
    token:
      type: apiKey
      in: query
      name: token
      description: The same secret, for the streams that a browser opens without headers.
  headers:
    Node:
      description: The name of the node that answered.
      required: true
      schema: {type: string}
  parameters:
    Topic:
      {name: topic, in: path, required: true, schema: {$ref: '#/components/schemas/TopicName'}}
    Prefix:
      {name: prefix, in: query, description: Only names that begin with it., schema: {type: string}}
    PageSize:
      {name: page_size, in: query, description: Clamped to 1000., schema: {type: integer, minimum: 0, default: 100}}
    PageCursor:
      {name: cursor, in: query, description: The `next_cursor` of the page before., schema: {type: string}}
  responses:
    400:
      description: '`invalid_request`, `batch_too_large` or `record_too_large`. Nothing was changed.'
      content: &error
        application/json:
          schema: {$ref: '#/components/schemas/Error'}
    401:
      description: '`unauthorized`: no key, or an unknown one.'
      headers:
        WWW-Authenticate: {required: true, schema: {type: string}}
      content: *error
    403:
      description: '`forbidden`: the key lacks the scope or the prefix.'
      content: *error
    404:
      description: '`topic_not_found`, `router_not_found` or `not_found`.'
      content: *error
    406:
      description: '`not_acceptable`: the Accept header excludes text/event-stream.'
      content: *error
    409:
      description: '`topic_exists_incompatible`, `topic_not_empty`, `router_cycle`, `not_a_queue` or `node_not_drained`.'
      content: *error
    413:
      description: '`payload_too_large`.'
      content: *error
    415:
      description: '`unsupported_media_type`: the body is not declared as application/json.'
      content: *error
    422:
      description: '`topic_full`: a topic with `discard: "reject"` is at its cap. Nothing was written.'
      content: *error
    429:
      description: '`throttled`, by load or by the cap that `detail.limit` names.'
      headers: &retry
        Retry-After: {description: Seconds., required: true, schema: {type: integer}}
      content: *error
    500:
      description: '`internal`. The log of the node has the cause.'
      content: *error
    503:
      description: '`not_ready`, `shutting_down`, `no_quorum` or `storage_failed`.'
      headers: *retry
      content: *error
    504:
      description: '`ack_timeout`: the change is committed on this node, but not yet as safe as was asked.'
      content: *error
    507:
      description: '`disk_full`. Nothing was written.'
      content: *error
  schemas:
    TopicName:
      type: string
      pattern: '^[A-Za-z0-9][A-Za-z0-9._:-]{0,254}$'
      example: orders
    Seq:
      description: A record's number in one node's log of one topic.
      type: integer
      format: int64
      minimum: 0
    Count: {type: integer, format: int64, minimum: 0}
    Time: {description: Milliseconds since 1970., type: integer, format: int64}
    NextCursor: {description: Present only when more follows., type: string}
    Match:
      description: >-
        `["tag","Eq","x"]`, `["tag","Glob","x*"]` (a prefix and one final star), or a bare string meaning `Eq`.
        Untagged records never match.
      oneOf:
        - {type: string}
        - {type: array, items: {type: string}, minItems: 3, maxItems: 3}
      example: [tag, Glob, 'order:*']
    Performance:
      type: object
      required: [server_total_ms]
      properties:
        server_total_ms: {type: number}
        wal_append_ms: {type: number, description: For writes.}
        fsync_ms: {type: number, description: For writes. Exactly 0 unless the reply waited for a sync.}
        records_scanned: {type: integer, description: For reads.}
    ErrorCode:
      type: string
      enum: [
        invalid_request, batch_too_large, record_too_large, unauthorized, forbidden, topic_not_found, router_not_found,
        not_found, method_not_allowed, not_acceptable, router_cycle, topic_exists_incompatible, topic_not_empty,
        not_a_queue, node_not_drained, payload_too_large, unsupported_media_type, topic_full, throttled, internal,
        not_ready, shutting_down, no_quorum, storage_failed, ack_timeout, disk_full]
    ErrorDetail:
      type: object
      properties:
        field: {type: string, description: The field at fault.}
        offset: {type: integer, description: 'Where in the body the fault lies, in bytes.'}
        suggestion: {type: string, description: The known field that is nearest to an unknown one.}
        limit: {type: string, description: The setting that was exceeded., example: max_topics}
        max: {type: integer, format: int64, description: That setting's value.}
        topic: {type: string}
        stale: {type: boolean, description: The catalog of this node may be behind. Another node may know the topic.}
        router: {type: string}
        node: {type: string}
        reason: {type: string, description: Why a topic cannot take a change., example: router_dest_fan_in}
        cycle: {type: array, items: {type: string}, description: The path from a new router's source back to it.}
        replay_progress: {type: number, minimum: 0, maximum: 1}
        first_seq: {$ref: '#/components/schemas/Seq'}
        last_seq: {$ref: '#/components/schemas/Seq'}
        seqs: {type: array, items: {$ref: '#/components/schemas/Seq'}}
        deleted: {type: integer, format: int64, minimum: 0, description: How many records a delete that timed out has removed on this node.}
    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: {$ref: '#/components/schemas/ErrorCode'}
            message: {type: string, description: For people. Programs should go by the code.}
            detail: {$ref: '#/components/schemas/ErrorDetail'}
