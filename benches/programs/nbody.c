// All-pairs gravity. The planted race moves a body while others still read its place.
#include <math.h>

#include "report.h"

enum { BODIES = 1500, STEPS = 50 };
typedef struct { double x, y, z, vx, vy, vz, mass; } Body;

int main(void) {
  Body *bodies = malloc(sizeof(Body) * BODIES);
  for (int i = 0; i < BODIES; i++) bodies[i] = (Body){i % 13, i % 17, i % 19, 0, 0, 0, 1 + i % 3};
  for (int step = 0; step < STEPS; step++) {
#pragma omp parallel for
    for (int i = 0; i < BODIES; i++) {
      double ax = 0, ay = 0, az = 0;
      for (int j = 0; j < BODIES; j++) {
        double dx = bodies[j].x - bodies[i].x, dy = bodies[j].y - bodies[i].y, dz = bodies[j].z - bodies[i].z;
        double square = dx * dx + dy * dy + dz * dz + 0.01, pull = bodies[j].mass / (square * sqrt(square));
        ax += dx * pull, ay += dy * pull, az += dz * pull;
      }
      bodies[i].vx += 0.001 * ax, bodies[i].vy += 0.001 * ay, bodies[i].vz += 0.001 * az;
#ifdef RACE
      bodies[i].x += bodies[i].vx;
#endif
    }
#pragma omp parallel for
    for (int i = 0; i < BODIES; i++)
      bodies[i].x += bodies[i].vx, bodies[i].y += bodies[i].vy, bodies[i].z += bodies[i].vz;
  }
  report(bodies[3].x);
  return 0;
}
