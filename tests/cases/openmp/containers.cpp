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
