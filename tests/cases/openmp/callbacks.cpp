// Code of the program's own that a library calls.
#include <algorithm>
#include <memory>
#include <set>
#include <vector>

int compared, matched, added, ordered;

struct Counted {
  int key;
  bool operator<(const Counted &other) const { compared++; return key < other.key; } // warning[data-race]
};
bool operator==(const Counted &a, const Counted &b) { matched++; return a.key == b.key; } // warning[data-race]
int operator+(int sum, const Counted &it) { added++; return sum + it.key; } // warning[data-race]
int by_value(const void *a, const void *b) { ordered++; return *(int *)a - *(int *)b; } // error[data-race]

struct Quiet {
  int key;
  bool operator<(const Quiet &other) const { return key < other.key; }
};
int quietly(const void *a, const void *b) { return *(int *)a - *(int *)b; }
int table[20][20];

void algorithms(std::vector<std::vector<Counted>> &rows, std::vector<std::vector<Quiet>> &quiet, int *out) {
#pragma omp parallel for
  for (int i = 0; i < 20; i++) std::sort(rows[i].begin(), rows[i].end());
#pragma omp parallel for
  for (int i = 0; i < 20; i++) out[i] = std::count(rows[i].begin(), rows[i].end(), Counted{i});
#pragma omp parallel for
  for (int i = 0; i < 20; i++) out[i] = std::accumulate(rows[i].begin(), rows[i].end(), 0);
#pragma omp parallel for
  for (int i = 0; i < 20; i++) qsort(table[i], 20, sizeof(int), by_value);
#pragma omp parallel for
  for (int i = 0; i < 20; i++) {
    std::sort(quiet[i].begin(), quiet[i].end());
    qsort(table[i], 20, sizeof(int), quietly);
  }
}

void containers() {
#pragma omp parallel for // assumes: what the library calls of Counted
  for (int i = 0; i < 20; i++) {
    std::set<Counted> own;
    own.insert(Counted{i});
  }
}
