#include <stdlib.h>

namespace one::detail { void put(int *a, int i) { a[i] = i; } }
namespace two::detail { void put(int *a, int i) { a[0] += i; } } // error[data-race]

void qualified_names(int *a, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) two::detail::put(a, i);
}

namespace three { void set(int *a, int i) { a[0] = i; } }
namespace four { void set(int *a, int i) { a[i] = i; } }

void opened_namespace(int *a, int n) {
  using namespace four;
#pragma omp parallel for
  for (int i = 0; i < n; i++) set(a, i);
}

void use_scratch(int i) {
  static int *const scratch = (int *)malloc(4);
  scratch[0] = i; // error[data-race]
}

int first_seen(int i) {
  static const int first = i;
  return first;
}

void constant_statics(int *a, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) use_scratch(i);
#pragma omp parallel for
  for (int i = 0; i < n; i++) a[first_seen(i)] = i; // error[data-race]
}

int made, bases, members, deleted, temporaries, copies;
struct Made { Made() { made++; } };                    // error[data-race]
struct Base { ~Base() { bases++; } };                  // error[data-race]
struct Member { ~Member() { members++; } };            // error[data-race]
struct Deleted { ~Deleted() { deleted++; } };          // error[data-race]
struct Temporary { ~Temporary() { temporaries++; } };  // error[data-race]
struct Copied { ~Copied() { copies++; } };             // error[data-race]
struct Derived : Base { Member parts[2]; };
struct Owner {
  int *cells = new int[4];
  ~Owner() { delete[] cells; }
};
void take(Copied) {}

void lifetimes(Copied &original) {
#pragma omp parallel
  {
    Made several[4];
    Derived derived;
    delete new Deleted;
    Temporary();
    take(original);
    Owner owner = Owner();
    owner.cells[1] = 1;
  }
}

void clear(int &value, int depth) {
  if (depth == 0) value = 0;
  else clear(value, depth - 1);
}

void recursion_by_reference(int *a, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    int k = i;
    clear(k, 1);
    a[k] = i; // warning[data-race]
  }
}

struct Shape { virtual void draw() {} };
struct Square : Shape { void draw() override {} };

void overriding(Square *square) {
#pragma omp parallel
  square->draw(); // info[not-analyzed]: which override
}

void caught(int *a, int *halves, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    try {
      if (i % 2) throw i;
      halves[i / 2] = i;
    } catch (int) {
    }
    a[i / 2] += 1; // error[data-race]
  }
}

void copied_closure(int *a, int n) {
  auto next = [count = 0]() mutable { return count++; };
#pragma omp parallel for firstprivate(next)
  for (int i = 0; i < n; i++) a[i] = next();
}

int total;
namespace inner {
int total;
void global_name() {
#pragma omp parallel private(total)
  ::total += total = 1; // error[data-race]
}
}

auto never_followed = [](int *sum) {
#pragma omp parallel // info[not-analyzed]: no code that was followed
  *sum += 1;
};

void named_inputs(char **arguments, int *a) {
  int step = atoi(arguments[1]);
#pragma omp parallel for
  for (int i = 0; i < 100; i++) a[i] = step == 7 ? a[i + 1] : 0; // warning[data-race]: `step` is 7
}

void every_path_sets_it(int *a, const int *bad, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) {
    int at = 0;
    try {
      if (bad[i]) throw 1;
      at = i;
    } catch (...) {
      at = i;
    }
    a[at] += 1;
  }
}

namespace unopened { void store(int *a, int i) { a[i] = i; } }
void store(int *a, long i) { a[0] = i; } // error[data-race]

void overload_out_of_sight(int *a, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) store(a, i);
}

namespace left::inner { const int STEP = 1; }
namespace right::inner { const int STEP = 0; }

void namespaces_of_one_name(int *a, int n) {
  using namespace right::inner;
#pragma omp parallel for
  for (int i = 0; i < n; i++) a[i * STEP] = i; // info[not-analyzed]: which namespace
}
