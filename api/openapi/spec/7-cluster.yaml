paths:
  /v0/cluster:
    get:
      operationId: getCluster
      tags: [cluster]
      summary: Describe the cluster
      description: As this node sees it. Needs the read scope.
      responses:
        200:
          description: The members, by name.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Cluster'}
  /v0/cluster/links:
    get:
      operationId: getLinks
      tags: [cluster]
      summary: Show the lag between every two members
      description: For all topics together. Each member is asked about what it sends, and has 2 s to answer. Needs the read scope.
      responses:
        200:
          description: One link for each direction.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Links'}
  /v0/cluster/nodes/{name}:
    delete:
      operationId: removeNode
      tags: [cluster]
      summary: Remove a member
      description: Once others hold all its mirrored records. Needs a majority, and the admin scope on a key without prefixes.
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
        - {name: force, in: query, description: Give up the records that only it holds., schema: {type: boolean, default: false}}
      responses:
        200:
          description: The node is no member any more, or never was.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/NodeRemoved'}
      refusals: [400, 409, 507]
  /v0/topics/{topic}/mirrors:
    parameters:
      - {$ref: '#/components/parameters/Topic'}
    get:
      operationId: getMirrors
      tags: [cluster]
      summary: Show a topic's mirror routers
      description: Needs the read scope.
      responses:
        200:
          description: One for each direction in which the topic is carried.
          content:
            application/json:
              schema: {$ref: '#/components/schemas/Mirrors'}
      refusals: [400, 404]
components:
  schemas:
    Member:
      type: object
      required: [name, id, url, role, status, version, mirror_lag_records, mirror_lag_ms]
      properties:
        name: {type: string}
        id: {type: string}
        url: {type: string, description: Of its API.}
        role: {type: string, enum: [leader, voter, nonvoter]}
        status: {type: string, enum: [alive, suspect, dead, left]}
        version: {type: string}
        mirror_lag_records: {type: integer, format: int64, minimum: 0, description: How far it is behind in what this node sends it.}
        mirror_lag_ms: {type: integer, format: int64, minimum: 0, description: The age of the oldest of those records.}
    Cluster:
      type: object
      required: [cluster_id, node, leader, nodes, performance]
      properties:
        cluster_id: {type: string}
        node: {type: string, description: This one.}
        leader: {type: string, nullable: true}
        nodes: {type: array, items: {$ref: '#/components/schemas/Member'}}
        performance: {$ref: '#/components/schemas/Performance'}
    Link:
      type: object
      required: [source_node, dest_node, state, lag_records, lag_ms]
      properties:
        source_node: {type: string}
        dest_node: {type: string}
        state: {type: string, enum: [running, disconnected, unknown], description: 'With `unknown` the source did not answer, and both lags are null.'}
        lag_records: {type: integer, format: int64, minimum: 0, nullable: true}
        lag_ms: {type: integer, format: int64, minimum: 0, nullable: true}
    Links:
      type: object
      required: [links, performance]
      properties:
        links: {type: array, items: {$ref: '#/components/schemas/Link'}}
        performance: {$ref: '#/components/schemas/Performance'}
    NodeRemoved:
      type: object
      required: [node, deleted, performance]
      properties:
        node: {type: string}
        deleted: {type: boolean, description: False if it was no member.}
        performance: {$ref: '#/components/schemas/Performance'}
    Mirror:
      type: object
      required: [source_node, dest_node, state, lag_records, lag_ms, relayed]
      properties:
        source_node: {type: string}
        dest_node: {type: string}
        state: {type: string, enum: [running, held, disconnected]}
        lag_records: {$ref: '#/components/schemas/Count'}
        lag_ms: {$ref: '#/components/schemas/Count'}
        relayed: {type: boolean, description: The dest gets the source's records through a third node.}
    Mirrors:
      type: object
      required: [topic, mirrors, performance]
      properties:
        topic: {$ref: '#/components/schemas/TopicName'}
        mirrors: {type: array, items: {$ref: '#/components/schemas/Mirror'}}
        performance: {$ref: '#/components/schemas/Performance'}
