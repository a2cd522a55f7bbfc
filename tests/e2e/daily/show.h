// Calls a function of any signature on fixed input, and prints a digest of all that it leaves.
// The input is small whole numbers with many ties, so that no sum depends on its order.
#include <algorithm>
#include <cstdio>
#include <cstring>
#include <tuple>
#include <type_traits>
#include <vector>

constexpr int SIZE = 60;

template <class T> struct Argument {
  T get() { return SIZE; }
  void add_to(std::vector<double> &) {}
};

template <class T> struct Argument<T *> {
  std::vector<std::remove_const_t<T>> items{std::vector<std::remove_const_t<T>>(4 * SIZE * SIZE)};
  T *get() {
    if constexpr (std::is_arithmetic_v<T>)
      for (size_t i = 0; i < items.size(); i++) items[i] = (i * 7 + 3) % 11;
    return items.data();
  }
  void add_to(std::vector<double> &all) {
    // A struct starts with its double.
    if constexpr (std::is_arithmetic_v<T>) all.insert(all.end(), items.begin(), items.end());
    else all.push_back(*(double *)items.data());
  }
};

template <class T> struct Argument<std::vector<T> &> {
  std::vector<T> items;
  std::vector<T> &get() { return items; }
  void add_to(std::vector<double> &all) { all.insert(all.end(), items.begin(), items.end()); }
};

// The order of a list that threads append to is theirs to choose.
template <class Result, class... Params> void show(const char *name, Result (*f)(Params...), bool is_list) {
  std::vector<double> all;
  std::tuple<Argument<Params>...> arguments;
  auto call = [&](auto &...each) { return f(each.get()...); };
  if constexpr (std::is_void_v<Result>) std::apply(call, arguments);
  else all.push_back(std::apply(call, arguments));
  std::apply([&](auto &...each) { (each.add_to(all), ...); }, arguments);
  if (is_list) std::sort(all.begin(), all.end());
  double digest = 0;
  for (size_t i = 0; i < all.size(); i++) digest += all[i] * (i % 97 + 1);
  printf("result %s %.17g\n", name, digest);
}
