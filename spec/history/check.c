/* A history is right if some serial order explains it, and so if this graph has no cycle:
 *
 *   writer -> reader      of each value
 *   reader -> writer      of the value that replaced the one that it read
 *   attempt -> the tick of its end -> each later tick -> the attempt that starts there
 *
 * With the committed attempts, that is strict serializability. With the others too, as readers, it
 * is opacity (Guerraoui and Kapalka, "On the Correctness of Transactional Memory"). All of it takes
 * linear time. */
#include "history.h"

/* Each has the edges of those before it. The first that has a cycle names the fault. */
enum standard { SERIALIZABLE, STRICT, OPAQUE, STANDARDS };

struct edge {
  size_t to, next; /* `next` is 0 at the end of a node's list */
  enum standard standard;
};

/* Its nodes are the attempts, from 1, and then the ticks. */
struct graph {
  const struct history *history;
  size_t first_attempt[THREADS], first_tick, nodes, edge_count;
  size_t *first_edge, (*replacer)[REGISTERS];
  struct edge *edges;
};

static void add_edge(struct graph *graph, size_t from, size_t to, enum standard standard) {
  graph->edges[++graph->edge_count] = (struct edge){to, graph->first_edge[from], standard};
  graph->first_edge[from] = graph->edge_count;
}

/* The attempt that committed this value to the register, or 0. */
static size_t writer_of(const struct graph *graph, int reg, uint32_t value) {
  const struct log *log = &graph->history->logs[value_thread(value)];
  size_t index = value_attempt(value);
  if (index >= log->count) return 0;
  const struct record *record = &log->records[index];
  bool stands = record->committed && record->wrote.of[reg] == value;
  return stands ? graph->first_attempt[value_thread(value)] + index : 0;
}

static const char *order_versions(struct graph *graph, const struct record *record, size_t node) {
  for (int reg = 0; reg < REGISTERS; reg++) {
    if (!record->read.of[reg]) continue;
    size_t writer = writer_of(graph, reg, record->read.of[reg]);
    if (!writer) return "dirty read: an attempt saw a value that was never committed";
    if (!record->committed || !record->wrote.of[reg]) continue;
    if (graph->replacer[writer][reg]) return "lost update: two commits replaced the same value";
    graph->replacer[writer][reg] = node;
  }
  return NULL;
}

static const char *add_edges(struct graph *graph, const struct record *record, size_t node) {
  enum standard standard = record->committed ? SERIALIZABLE : OPAQUE;
  for (int reg = 0; reg < REGISTERS; reg++) {
    if (!record->read.of[reg]) continue;
    size_t writer = writer_of(graph, reg, record->read.of[reg]);
    size_t replacer = graph->replacer[writer][reg];
    add_edge(graph, writer, node, standard);
    if (replacer && replacer != node) add_edge(graph, node, replacer, standard);
  }
  if (record->committed) standard = STRICT;
  add_edge(graph, graph->first_tick + record->start, node, standard);
  add_edge(graph, node, graph->first_tick + record->end, standard);
  return NULL;
}

static const char *each_attempt(struct graph *graph,
                                const char *(*visit)(struct graph *, const struct record *,
                                                     size_t)) {
  const char *fault = NULL;
  for (int thread = 0; thread < THREADS; thread++) {
    const struct log *log = &graph->history->logs[thread];
    for (size_t i = 0; i < log->count && !fault; i++)
      fault = visit(graph, &log->records[i], graph->first_attempt[thread] + i);
  }
  return fault;
}

/* Takes away nodes that nothing points to. What is left lies on or behind a cycle. */
static bool has_cycle(const struct graph *graph, enum standard standard) {
  size_t *incoming = or_abort(calloc(graph->nodes, sizeof *incoming));
  size_t *sorted = or_abort(calloc(graph->nodes, sizeof *sorted)), count = 0;
  for (size_t i = 1; i <= graph->edge_count; i++)
    incoming[graph->edges[i].to] += graph->edges[i].standard <= standard;
  for (size_t node = 0; node < graph->nodes; node++)
    if (!incoming[node]) sorted[count++] = node;
  for (size_t done = 0; done < count; done++) {
    for (size_t i = graph->first_edge[sorted[done]]; i; i = graph->edges[i].next) {
      const struct edge *edge = &graph->edges[i];
      if (edge->standard <= standard && --incoming[edge->to] == 0) sorted[count++] = edge->to;
    }
  }
  free(incoming);
  free(sorted);
  return count < graph->nodes;
}

static const char *find_cycle(struct graph *graph) {
  static const char *const faults[STANDARDS] = {
      "not serializable: no order of the commits explains what they read",
      "not strict: the only orders that explain the commits go against real time",
      "not opaque: an attempt that did not commit saw a state that never existed"};
  each_attempt(graph, add_edges);
  for (size_t tick = graph->first_tick + 1; tick < graph->nodes; tick++)
    add_edge(graph, tick - 1, tick, STRICT);
  for (enum standard standard = 0; standard < STANDARDS; standard++)
    if (has_cycle(graph, standard)) return faults[standard];
  return NULL;
}

const char *check_history(const struct history *history) {
  struct graph graph = {.history = history, .first_tick = 1};
  for (int thread = 0; thread < THREADS; thread++) {
    if (history->logs[thread].fault) return history->logs[thread].fault;
    graph.first_attempt[thread] = graph.first_tick;
    graph.first_tick += history->logs[thread].count;
  }
  graph.nodes = graph.first_tick + history->ticks;
  size_t most_edges = graph.first_tick * (2 * REGISTERS + 2) + history->ticks;
  graph.edges = or_abort(calloc(most_edges, sizeof *graph.edges));
  graph.first_edge = or_abort(calloc(graph.nodes, sizeof *graph.first_edge));
  graph.replacer = or_abort(calloc(graph.first_tick, sizeof *graph.replacer));
  const char *fault = each_attempt(&graph, order_versions);
  if (!fault) fault = find_cycle(&graph);
  free(graph.edges);
  free(graph.first_edge);
  free(graph.replacer);
  return fault;
}
