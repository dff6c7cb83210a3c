// Puts topics and routers on a grid.
//
// A dest has one source, so the graph is nearly a forest. Each tree grows from left to
// right, and each router has a row of its own in the column after its source. A router
// that leads back into what is drawn already, as in a ring, is called a detour.

/** @typedef {import("./types.js").Router} Router */

/**
 * A topic or, at the end of a mirror router, a topic on one node.
 * @typedef {{id: string, topic: string, node: string | null, column: number, row: number}} Vertex
 */

/** @typedef {{router: Router, from: Vertex, to: Vertex, row: number, detour: boolean}} Edge */

/** @param {Router[]} routers */
export function layOut(routers) {
  /** @type {Map<string, Vertex>} */
  const vertices = new Map();
  /**
   * @param {string} topic
   * @param {string | null} node
   */
  const vertex = (topic, node) => {
    const id = node ? `${topic} ${node}` : topic;
    const found = vertices.get(id) || {id, topic, node, column: -1, row: 0};
    vertices.set(id, found);
    return found;
  };
  /** @type {Edge[]} */
  const edges = routers.map(router =>
    ({router, from: vertex(router.source, router.source_node), to: vertex(router.dest, router.dest_node), row: 0, detour: false}));

  let rows = 0;
  /**
   * @param {Vertex} from
   * @param {number} column
   */
  const place = (from, column) => {
    Object.assign(from, {column, row: rows});
    const out = edges.filter(edge => edge.from === from).sort((a, b) => a.to.id.localeCompare(b.to.id));
    rows += out.length === 0 ? 1 : 0;
    for (const edge of out) {
      edge.row = rows;
      if (edge.to.column < 0) {
        place(edge.to, column + 1);
      } else {
        edge.detour = edge.to.column !== column + 1 || edge.to.row < from.row;
        rows++;
      }
    }
  };

  /**
   * Walks against the routers to a tree's root, or once round a ring.
   * @param {Vertex} start
   */
  const rootOf = start => {
    const passed = new Set();
    let at = start;
    while (!passed.has(at)) {
      passed.add(at);
      const here = at;
      at = (edges.find(edge => edge.to === here && edge.from.column < 0) || {from: here}).from;
    }
    return at;
  };
  for (const start of vertices.values()) {
    while (start.column < 0) {
      place(rootOf(start), 0);
    }
  }
  return {vertices: [...vertices.values()], edges, rows};
}
