// Moves, views, guards, and what a library reads through its arguments.
#include <mutex>
#include <vector>

void swapped_buffers(int steps) {
  std::vector<int> now(101), next(101);
  int *old = now.data();
  std::swap(now, next);
#pragma omp parallel for
  for (int i = 0; i < 100; i++) now[i] = old[i + 1];
#pragma omp parallel for
  for (int i = 0; i < 100; i++) next[i] = old[i + 1]; // error[data-race]
  for (int step = 0; step < steps; step++) {
#pragma omp parallel for
    for (int i = 0; i < 100; i++) next[i] = now[i] + now[i + 1];
    std::swap(now, next);
  }
}

struct Handle {
  int *target;
  Handle(Handle &&other) : target(other.target) { other.target = nullptr; } // error[data-race]
  Handle(const Handle &other) : target(other.target) {}
};

void moves(Handle &handle, std::unique_ptr<int> &owner, std::shared_ptr<int> &shared) {
#pragma omp parallel
  {
    Handle copy = handle;
    std::shared_ptr<int> another = shared;
  }
#pragma omp parallel
  { Handle taken = std::move(handle); }
#pragma omp parallel
  { auto taken = std::move(owner); } // error[data-race]
}

int cells[101];

void arguments(std::vector<int> &values, std::string &text, std::vector<bool> &seen) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::priority_queue<int> queue;
    queue.push(cells[i + 1]); // error[data-race]
    cells[i] = 1;
  }
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::vector<int> own;
    own.insert(own.end(), values.begin(), values.end()); // warning[data-race]
    values[i] = 1;
  }
#pragma omp parallel for
  for (int i = 0; i < 100; i++) text[i] = text == "abc"; // warning[data-race]
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::vector<bool> own = seen;
    own[i] = true;
  }
}

void views() {
  std::span<int> all(cells);
  std::string text(101, 'a');
  std::string_view letters(text);
#pragma omp parallel for
  for (int i = 0; i < 100; i++) cells[i] = all[i + 1]; // error[data-race]
#pragma omp parallel for
  for (int i = 0; i < 100; i++) text[i] = letters[i + 1]; // error[data-race]
}

struct Lock {
  omp_lock_t state;
  void lock() { omp_set_lock(&state); }
  void unlock() { omp_unset_lock(&state); }
};

void guards(Lock &lock, boost::mutex &foreign, std::atomic_size_t &count, int &total, time_t now) {
#pragma omp parallel
  {
    tm parts;
    localtime_r(&now, &parts);
    count ^= 1;
    std::lock_guard<Lock> guard(lock);
    total++;
  }
#pragma omp parallel
  {
    boost::mutex::scoped_lock guard(foreign); // info[not-analyzed]
    total++; // warning[data-race]
  }
}

// Functions of other files, with the names of a library's.
void reduce(const double *values, int count, double *result);
void log(int *counter, int level);

void namesakes(double *values, double sum, int counter) {
#pragma omp parallel
  reduce(values, 3, &sum); // warning[data-race] // info[not-analyzed]
#pragma omp parallel
  log(&counter, 1); // warning[data-race] // info[not-analyzed]
}
