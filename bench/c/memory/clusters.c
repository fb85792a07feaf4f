/* The step of k-means that threads share: a point is added to the sums of its cluster, which are
 * four bytes each. `size` is how many clusters there are. */
#include "workload.h"

enum { DIMENSIONS = 24 };

struct cluster {
  _Alignas(BENCH_APART) uint32_t sums[DIMENSIONS];
  tm_word points;
};

static struct cluster *clusters;
static size_t size;

struct point {
  struct cluster *cluster;
  uint32_t scale; /* of its coordinates, which are 1, 2, 3 and so on */
};

TM_BODY join_body(tm_tx *tx, void *arg) {
  const struct point *point = arg;
  uint32_t *sums = point->cluster->sums;
  for (uint32_t i = 0; i < DIMENSIONS; i++)
    tm_store_u32(tx, &sums[i], tm_load_u32(tx, &sums[i]) + (i + 1) * point->scale);
  tm_store(tx, &point->cluster->points, tm_load(tx, &point->cluster->points) + 1);
  return 0;
}

TM_CALLER join(struct point *point) { TM_RUN(join_body, point, false); }

static struct tally add_points(size_t thread) {
  struct tally tally = {0};
  uint64_t random = bench_seed(thread);
  tm_enter();
  for (; bench_running(); tally.ops++) {
    struct point point = {.cluster = &clusters[bench_random_below(&random, size)]};
    point.scale = (uint32_t)bench_random_below(&random, 1000);
    join(&point);
    tally.checksum += point.scale;
  }
  tm_leave();
  return tally;
}

uint64_t measure_clusters(void) {
  size = bench_size("size", 40);
  clusters = bench_alloc(size * sizeof *clusters);
  struct tally total = workload_run(add_points);
  tm_word points = 0;
  for (size_t i = 0; i < size; i++) points += clusters[i].points;
  bench_check(points == (tm_word)total.ops, "points are missing");
  for (uint32_t j = 0; j < DIMENSIONS; j++) {
    uint32_t sum = 0;
    for (size_t i = 0; i < size; i++) sum += clusters[i].sums[j];
    bench_check(sum == (j + 1) * (uint32_t)total.checksum, "the sums are wrong");
  }
  return total.ops;
}
