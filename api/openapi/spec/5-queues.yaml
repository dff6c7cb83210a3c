paths:
  /v0/topics/{topic}/claim:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: claimJobs
      tags: [queues]
      summary: Lease jobs
      description: Expired and nacked jobs go out before new ones. Needs the read and write scopes.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/ClaimRequest'}
      responses:
        200:
          description: The jobs, by rising seq. There may be none.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Claimed'}
      refusals: [400, 404, 409, 413, 415, 507]
  /v0/topics/{topic}/ack:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: ackJobs
      tags: [queues]
      summary: Finish jobs
      description: An ack deletes the job. Needs the write scope.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/AckRequest'}
      responses:
        200:
          description: How many were finished.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Acked'}
      refusals: [400, 404, 409, 413, 415, 504, 507]
  /v0/topics/{topic}/nack:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: nackJobs
      tags: [queues]
      summary: Give jobs back
      description: Needs the write scope.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/NackRequest'}
      responses:
        200:
          description: How many were given back.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Nacked'}
      refusals: [400, 404, 409, 413, 415, 507]
  /v0/topics/{topic}/extend:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    post:
      operationId: extendLeases
      tags: [queues]
      summary: Extend leases
      description: Needs the write scope.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/ExtendRequest'}
      responses:
        200:
          description: The new deadlines.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Extended'}
      refusals: [400, 404, 409, 413, 415, 507]
  /v0/topics/{topic}/work:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    get:
      operationId: streamJobs
      tags: [queues]
      summary: Stream jobs
      description: Keeps up to `max` jobs leased to this connection, and releases them when it closes. Needs the read and write scopes.
      security:
        - bearer: []
        - token: []
      parameters:
        - {name: node, in: query, required: true, schema: {$ref: '#/components/schemas/Worker'}}
        - {name: max, in: query, description: Clamped to 1000., schema: {type: integer, minimum: 0, default: 1}}
        - {name: lease_ms, in: query, schema: {$ref: '#/components/schemas/LeaseMs'}}
        - {name: include_origin, in: query, schema: {type: boolean, default: false}}
      responses:
        200:
          description: Server-Sent Events. `x-events` has the schema of each one's data. A job's id is its `$seq`.
          content:
            text/event-stream:
              schema: {type: string}
              x-events:
                job: {$ref: '#/components/schemas/JobEvent'}
                error: {$ref: '#/components/schemas/ErrorEvent'}
      refusals: [400, 404, 406, 409]
components:
  schemas:
    Worker: {description: The worker's name. At most 128 bytes., type: string, minLength: 1, example: worker-1}
    LeaseMs: {description: How long from now the lease lasts. Clamped to 100..86400000., type: integer, format: int64}
    JobNumber: {description: A job's `$seq` as its claim gave it. It holds on every node., type: integer, format: uint64, minimum: 0}
    JobNumbers: {type: array, maxItems: 1000, items: {$ref: '#/components/schemas/JobNumber'}}
    QueueState:
      type: object
      required: [ready, in_flight, dead_lettered, home]
      properties:
        ready: {$ref: '#/components/schemas/Count'}
        in_flight: {$ref: '#/components/schemas/Count'}
        dead_lettered: {$ref: '#/components/schemas/Count'}
        home: {type: string, description: The node that keeps the leases.}
        estimated: {type: boolean, description: 'The home did not answer, so all of this node''s jobs count as ready.'}
    ClaimRequest:
      type: object
      required: [node]
      properties:
        node: {$ref: '#/components/schemas/Worker'}
        max: {type: integer, minimum: 0, default: 1, description: Clamped to 1000.}
        lease_ms: {$ref: '#/components/schemas/LeaseMs'}
        wait_ms: {type: integer, minimum: 0, default: 0, description: 'If no job is ready, wait this long for one. Clamped to 30000.'}
        include_origin: {type: boolean, default: false}
    Job:
      type: object
      required: [$seq, $ts, data, lease_id, deadline, deliveries]
      properties: &job
        $seq: {type: integer, format: int64, minimum: 1, description: Names the job for the queue's life.}
        $ts: {$ref: '#/components/schemas/Time'}
        $tag: {type: string}
        $origin: {$ref: '#/components/schemas/Origin'}
        data: {$ref: '#/components/schemas/Data'}
        meta: {$ref: '#/components/schemas/Meta'}
        lease_id: {type: string, pattern: '^lease_[0-9a-f]+$'}
        deadline: {$ref: '#/components/schemas/Time'}
        deliveries: {type: integer, format: int64, minimum: 1}
    JobEvent:
      type: object
      required: [topic, $seq, $ts, data, lease_id, deadline, deliveries]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        <<: *job
    Claimed:
      type: object
      required: [topic, count, ready, claimed, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        count: {$ref: '#/components/schemas/Count'}
        ready: {$ref: '#/components/schemas/Count'}
        claimed: {type: array, items: {$ref: '#/components/schemas/Job'}}
        performance: {$ref: '#/components/schemas/Performance'}
    AckRequest:
      type: object
      required: [node, seqs]
      properties: &leases
        node: {$ref: '#/components/schemas/Worker'}
        seqs: {$ref: '#/components/schemas/JobNumbers'}
        lease_ids: {type: array, items: {type: string}, description: One for each seq. A job whose lease has changed since is skipped.}
    NackRequest:
      type: object
      required: [node, seqs]
      properties:
        <<: *leases
        delay_ms: {type: integer, format: uint64, minimum: 0, default: 0, description: How long until the jobs are ready again. Clamped to a day.}
    ExtendRequest:
      type: object
      required: [node, seqs, lease_ms]
      properties:
        <<: *leases
        lease_ms: {$ref: '#/components/schemas/LeaseMs'}
    Acked:
      type: object
      required: [topic, acked, skipped, ready, in_flight, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        acked: {$ref: '#/components/schemas/Count'}
        <<: &settled
          skipped: &skipped {type: array, items: {$ref: '#/components/schemas/JobNumber'}, description: The seqs that this worker does not hold.}
          ready: {$ref: '#/components/schemas/Count'}
          in_flight: {$ref: '#/components/schemas/Count'}
          performance: {$ref: '#/components/schemas/Performance'}
    Nacked:
      type: object
      required: [topic, nacked, skipped, ready, in_flight, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        nacked: {$ref: '#/components/schemas/Count'}
        <<: *settled
    Extended:
      type: object
      required: [topic, extended, skipped, deadlines, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        extended: {$ref: '#/components/schemas/Count'}
        skipped: *skipped
        deadlines: {type: object, description: By seq., additionalProperties: {$ref: '#/components/schemas/Time'}}
        performance: {$ref: '#/components/schemas/Performance'}
