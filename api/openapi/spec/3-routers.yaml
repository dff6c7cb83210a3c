paths:
  /v0/routers:
    get:
      operationId: listRouters
      tags: [routers]
      summary: List routers
      description: By name, and without the automatic mirrors. Needs the read scope.
      parameters:
        - {$ref: '#/components/parameters/Prefix'}
        - {$ref: '#/components/parameters/PageSize'}
        - {$ref: '#/components/parameters/PageCursor'}
        - {name: source, in: query, description: Only routers from this topic., schema: {type: string}}
        - {name: dest, in: query, description: Only routers into this topic., schema: {type: string}}
      responses:
        200:
          description: One page.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RouterList'}
      refusals: [400]
  /v0/routers/{router}:
    parameters:
      - {name: router, in: path, required: true, schema: {$ref: '#/components/schemas/RouterName'}}
    put:
      operationId: putRouter
      tags: [routers]
      summary: Create or change a router
      description: >-
        A router copies what is appended to `source`, from its creation on, into `dest`. A dest has one source. Optional
        fields that are left out keep their values. Needs the admin scope and a majority.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: '#/components/schemas/RouterPatch'}
      responses:
        200:
          description: The router existed. It keeps its place unless an end changed.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RouterPut'}
        201:
          description: The router is new.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RouterPut'}
      refusals: [400, 404, 409, 413, 415, 507]
    get:
      operationId: getRouter
      tags: [routers]
      summary: Describe a router
      description: Needs the read scope.
      responses:
        200:
          description: Its settings and progress.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Router'}
      refusals: [400, 404]
    delete:
      operationId: deleteRouter
      tags: [routers]
      summary: Delete a router
      description: Forwarding stops and the copies stay. Needs the delete scope and a majority.
      responses:
        200:
          description: The router is gone, or never was.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/RouterDeleted'}
      refusals: [400, 507]
components:
  schemas:
    RouterName:
      type: string
      pattern: '^[A-Za-z0-9][A-Za-z0-9._:>-]{0,254}$'
      example: orders->audit
    RouterPatch:
      description: An unknown field is refused. Only a new router takes the defaults, so they are not marked as such here.
      type: object
      additionalProperties: false
      required: [source, dest]
      example: {source: orders, dest: audit}
      properties:
        <<: &settings
          source: {$ref: '#/components/schemas/TopicName'}
          dest: {$ref: '#/components/schemas/TopicName'}
          preserve_node: {type: boolean, description: False clears `$node` on the copy. Default true.}
          preserve_tag: {type: boolean, description: False clears `$tag` on the copy. Default true.}
          filter:
            description: A match as in a delete. Only matching records are forwarded. Null, the default, clears it.
            nullable: true
            oneOf:
              - {type: string}
              - {type: array, items: {type: string}, minItems: 3, maxItems: 3}
          allow_cycle: {type: boolean, description: Lets the router close a ring. Default false.}
          guarantee:
            type: string
            enum: [at_least_once, exactly_once]
            description: '`exactly_once` also stamps each copy with `meta._topics_router`. Default `at_least_once`.'
          max_hops: {type: integer, minimum: 1, maximum: 32, description: How many routers a record may pass in a ring. Default 8.}
          source_node: {type: string, nullable: true, description: 'With `dest_node`, makes a mirror router, whose source and dest are one topic.'}
          dest_node: {type: string, nullable: true}
        create_dest: {type: boolean, description: False gives a 404 if dest is missing. Default true.}
    RouterPut:
      type: object
      required: [
        router, source, dest, preserve_node, preserve_tag, filter, allow_cycle, guarantee, max_hops, source_node, dest_node,
        created, performance]
      properties:
        router: {$ref: '#/components/schemas/RouterName'}
        <<: *settings
        created: {type: boolean}
        performance: {$ref: '#/components/schemas/Performance'}
    RouterRow:
      type: object
      required: &described [
        router, source, dest, preserve_node, preserve_tag, filter, allow_cycle, guarantee, max_hops, source_node, dest_node,
        forwarded_total, lag, state, held_reason, hop_capped_total]
      properties: &router
        router: {$ref: '#/components/schemas/RouterName'}
        <<: *settings
        forwarded_total: {type: integer, format: int64, minimum: 0, description: 'Since its creation, in the whole cluster as far as this node knows.'}
        lag: {type: integer, format: int64, minimum: 0, description: Records of the source that it has not passed.}
        state: {type: string, enum: [running, held]}
        held_reason: {type: string, nullable: true}
        hop_capped_total: {$ref: '#/components/schemas/Count'}
    Router:
      type: object
      required: *described
      properties:
        <<: *router
        performance: {$ref: '#/components/schemas/Performance'}
    RouterList:
      type: object
      required: [routers, performance]
      properties:
        routers: {type: array, items: {$ref: '#/components/schemas/RouterRow'}}
        next_cursor: {$ref: '#/components/schemas/NextCursor'}
        performance: {$ref: '#/components/schemas/Performance'}
    RouterDeleted:
      type: object
      required: [router, deleted, performance]
      properties:
        router: {$ref: '#/components/schemas/RouterName'}
        deleted: {type: boolean, description: False if there was no such router.}
        performance: {$ref: '#/components/schemas/Performance'}
