paths:
  /v0/health:
    get:
      operationId: getHealth
      <<: &health
        tags: [node]
        summary: Liveness
        description: Answered from the moment the port opens. Needs a key, with the read scope, only if `TOPICS_PROBE_AUTH` is true.
        security: &probe
          - {}
          - bearer: []
        responses:
          200:
            description: The process is alive.
            content:
              application/json:
                schema: {$ref: '#/components/schemas/Health'}
  /healthz:
    get:
      operationId: getHealthz
      <<: *health
  /v0/ready:
    get:
      operationId: getReady
      <<: &ready
        tags: [node]
        summary: Readiness
        description: >-
          503 while the node replays its log, before it has joined its cluster, and while it drains. Losing the majority
          does not make it unready. Needs a key, with the read scope, only if `TOPICS_PROBE_AUTH` is true.
        security: *probe
        responses:
          200:
            description: The node takes calls.
            content:
              application/json:
                schema: {$ref: '#/components/schemas/Ready'}
  /readyz:
    get:
      operationId: getReadyz
      <<: *ready
  /v0/metrics:
    get:
      operationId: getMetrics
      <<: &metrics
        tags: [node]
        summary: Metrics
        description: Of this node. Needs the read scope.
        responses:
          200:
            description: 'Prometheus text or, for `Accept: application/json`, a snapshot.'
            content:
              text/plain:
                schema: {type: string}
              application/json:
                schema: {$ref: '#/components/schemas/Metrics'}
  /metrics:
    get:
      operationId: scrapeMetrics
      <<: *metrics
  /v0/openapi.json:
    get:
      operationId: getOpenAPI
      tags: [node]
      summary: This description
      security: []
      responses:
        200:
          description: OpenAPI 3.
          content:
            application/json:
              schema: {type: object, additionalProperties: true}
        304: &unchanged
          description: If-None-Match has the current ETag.
      refusals: [400]
  /:
    get:
      operationId: getConsole
      tags: [node]
      summary: The web console
      security: []
      responses:
        200:
          description: Its page.
          content:
            text/html:
              schema: {type: string}
        304: *unchanged
      refusals: [400]
  /console/{file}:
    get:
      operationId: getConsoleAsset
      tags: [node]
      summary: A file that the console loads
      security: []
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}}
      responses:
        200:
          description: The file.
          content:
            text/javascript:
              schema: {type: string}
            text/css:
              schema: {type: string}
            image/svg+xml:
              schema: {type: string}
        304: *unchanged
      refusals: [400, 404]
components:
  schemas:
    Health:
      type: object
      required: [status, version, uptime_ms, performance]
      properties:
        status: {type: string, enum: [ok]}
        version: {type: string}
        uptime_ms: {$ref: '#/components/schemas/Count'}
        performance: {$ref: '#/components/schemas/Performance'}
    Ready:
      type: object
      required: [status, wal_replay_complete, topics, performance]
      properties:
        status: {type: string, enum: [ready]}
        wal_replay_complete: {type: boolean}
        topics: {$ref: '#/components/schemas/Count'}
        performance: {$ref: '#/components/schemas/Performance'}
    Metrics:
      description: Each metric by its name, which begins with `topics_`.
      type: object
      required: [performance]
      properties:
        performance: {$ref: '#/components/schemas/Performance'}
      additionalProperties:
        oneOf:
          - {$ref: '#/components/schemas/MetricValue'}
          - description: A metric with labels. Each item has the labels beside its value.
            type: array
            items:
              type: object
              required: [value]
              properties:
                value: {$ref: '#/components/schemas/MetricValue'}
              additionalProperties: {type: string}
    MetricValue:
      oneOf:
        - {type: number}
        - description: A histogram.
          type: object
          required: [count, sum, buckets]
          properties:
            count: {$ref: '#/components/schemas/Count'}
            sum: {type: number}
            buckets: {type: object, description: Cumulative counts by upper bound., additionalProperties: {$ref: '#/components/schemas/Count'}}
