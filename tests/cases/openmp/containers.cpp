#include <map>
#include <vector>

void vectors(std::vector<double> &values, std::vector<std::vector<int>> &rows, std::vector<bool> &flags) {
  std::vector<int> found;
#pragma omp parallel for
  for (size_t i = 0; i < values.size(); i++) values[i] *= 2;
#pragma omp parallel for
  for (auto &value : values) value += 1;
#pragma omp parallel for
  for (auto it = values.begin(); it != values.end(); ++it) *it = 0;
#pragma omp parallel for
  for (int i = 0; i < 100; i++) found.push_back(i); // error[data-race]: `found` is shared
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::vector<int> own(8, 0);
    own[i % 8]++;
    rows[i].push_back(*std::max_element(own.begin(), own.end()));
    rows[i][0] = i;
#pragma omp critical
    found.push_back(i);
  }
#pragma omp parallel for
  for (int i = 0; i < 100; i++) flags[i] = true; // error[data-race]
}

void maps(std::map<int, int> &table, int *out) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) out[i] = table.count(i) ? table.at(i) : 0;
#pragma omp parallel for
  for (int i = 0; i < 100; i++) table[i] = i; // warning[data-race]
}

void streams() {
  std::ostringstream text;
  std::mt19937 generator;
#pragma omp parallel
  std::cout << omp_get_thread_num() << std::endl;
#pragma omp parallel
  text << 1; // error[data-race]
#pragma omp parallel
  generator(); // error[data-race]
}

class Mesh {
  std::vector<double> cells;
  double total;
  std::atomic<int> visits;
  std::mutex guard;

public:
  void scale(double factor);
  void sum() {
#pragma omp parallel for
    for (size_t i = 0; i < cells.size(); i++) total += cells[i]; // error[data-race]
  }
};

void Mesh::scale(double factor) {
  auto scaled = [&](size_t i) { return cells[i] * factor; };
#pragma omp parallel for
  for (size_t i = 0; i < cells.size(); i++) {
    cells[i] = scaled(i);
    visits++;
    std::lock_guard<std::mutex> held(guard);
    total += cells[i];
  }
}

void references(int &counter) {
  int &same = counter;
#pragma omp parallel private(counter)
  counter++;
#pragma omp parallel
  same++; // error[data-race]
}

struct Grid { std::vector<double> cells; int size; };

void copies_of_a_class(Grid &grid) {
  Grid old = grid, older;
  older = old;
#pragma omp parallel for
  for (int i = 1; i < 100; i++) grid.cells[i] = old.cells[i - 1] + older.cells[i + 1];
}

void braced_lists(int *sum) {
  std::vector<int> one{100}, two = {1, 8};
#pragma omp parallel for
  for (size_t i = 0; i < one.size(); i++) *sum += one[i];
#pragma omp parallel for
  for (size_t i = 0; i < two.size(); i++) *sum += two[i]; // error[data-race]
}

void strings(std::vector<std::string> &names) {
#pragma omp parallel for
  for (int i = 1; i < 100; i++) names[i] = names[i - 1]; // error[data-race]
}

int next_id, calls;
struct Numbered { int id; Numbered(int step) { id = next_id += step; } }; // error[data-race]

void code_that_the_library_runs(std::vector<std::vector<int>> &rows) {
#pragma omp parallel
  { auto made = std::make_unique<Numbered>(1); }
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    int own[2] = {i, 1};
    std::sort(own, own + 2, [](int a, int b) { return calls++, a < b; }); // error[data-race]
  }
}

void smart_pointers(std::vector<std::shared_ptr<Grid>> &grids) {
  auto cells = std::make_unique<double[]>(100);
#pragma omp parallel for
  for (int i = 0; i < 100; i++) cells[i / 2] += 1; // error[data-race]: `cells[
#pragma omp parallel for
  for (int i = 0; i < 100; i++) grids[i]->size++; // warning[data-race]
}

void guards(std::mutex &first, std::mutex &second, int &a, int &b) {
#pragma omp parallel
  {
    { std::scoped_lock both(first, second); a++; }
    std::unique_lock<std::mutex> later(first, std::defer_lock);
    b++; // error[data-race]
    later.lock();
    a++;
  }
}

void algorithms(const std::vector<double> &in, std::vector<double> &out) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::transform(in.begin(), in.begin() + 4, out.begin() + 4 * i, [](double x) { return 2 * x; });
    out[4 * i] += std::inner_product(in.begin(), in.end(), in.begin(), 0.0);
  }
}

void moved_from(std::vector<int> &shared, std::vector<std::vector<int>> &out) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) out[i] = std::move(shared); // error[data-race]
}

void standard_functors(std::vector<std::vector<int>> &rows, int *sums) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    std::sort(rows[i].begin(), rows[i].end(), std::greater<int>());
    sums[i] = std::accumulate(rows[i].begin(), rows[i].end(), 1, std::multiplies<int>());
  }
}

void erased_element(int *a) {
  std::vector<int> steps;
  steps.push_back(1);
  steps.push_back(0);
  steps.erase(steps.begin());
#pragma omp parallel for
  for (int i = 0; i < 100; i++) a[steps[0] ? i : 0] += 1; // warning[data-race]
}

void pointers_in_a_vector(int *sum) {
#pragma omp parallel
  {
    std::vector<int *> targets;
    targets.push_back(sum);
    *targets[0] += 1; // warning[data-race]
  }
}

std::unique_lock<std::mutex> take(std::mutex &mutex) {
  std::unique_lock<std::mutex> lock(mutex);
  return lock;
}

struct Locked {
  std::lock_guard<std::mutex> guard;
  Locked(std::mutex &mutex) : guard(mutex) {}
  int get() const { return 1; }
};

void lives_of_guards(std::mutex &mutex, int &a, int &b) {
#pragma omp parallel
  {
    { auto held = take(mutex); a++; }
    int step = Locked(mutex).get();
    b += step; // error[data-race]
  }
}

void first_and_last(std::vector<int> &scratch, int *out) {
#pragma omp parallel for firstprivate(scratch) lastprivate(scratch)
  for (int i = 0; i < 100; i++) out[i] = scratch[0] = i;
}

thread_local double *scratch;

void per_thread_buffers(double *out) {
#pragma omp parallel for
  for (int i = 0; i < 100; i++) {
    static thread_local std::unique_ptr<double[]> owned;
    if (!owned) owned.reset(new double[8]);
    out[i] = owned[0] = i;
  }
#pragma omp parallel for
  for (int i = 0; i < 100; i++) scratch[0] = i; // warning[data-race]
}

void waits(pthread_barrier_t *barrier, std::shared_mutex &guard, int *value, int *out) {
#pragma omp parallel
  {
    pthread_barrier_wait(barrier);
    std::shared_lock<std::shared_mutex> reading(guard);
    out[omp_get_thread_num()] = *value;
  }
#pragma omp parallel
  {
    std::unique_lock<std::shared_mutex> writing(guard);
    ++*value;
  }
}
