// What the standard algorithms read and write. See std.hpp.

namespace std {

template <class T, class V> void fill_n(T *first, long n, V value) {
  if (__ldls_is_users<T>() && n > 0) *first = value;
  __ldls_write(first, n);
  __ldls_pass(first, &value, 1);
}
template <class T, class V> void fill(T *first, T *last, V value) { fill_n(first, last - first, value); }
template <class T, class V> void iota(T *first, T *last, V) { __ldls_write(first, last - first); }
template <class T, class U> U *copy(T *first, T *last, U *to) {
  if (__ldls_is_users<U>() && first < last) *to = *first;
  __ldls_read(first, last - first);
  __ldls_pass(to, first, last - first);
  __ldls_write(to, last - first);
  return to + (last - first);
}
template <class T, class U> U *copy_n(T *first, long n, U *to) { return copy(first, first + n, to); }
// An algorithm that is given no function applies the elements' own operators.
#define LDLS_APPLY(expression, ...) \
  if (__ldls_is_users<__VA_ARGS__>()) for (T *at = first; at < last && __ldls_unknown<bool>(); ++at) expression;
template <class T, class V> V accumulate(T *first, T *last, V sum) {
  LDLS_APPLY(sum + *at, T, V)
  __ldls_read(first, last - first);
  return __ldls_unknown<V>();
}
template <class T, class V, class F> V accumulate(T *first, T *last, V sum, F add) {
  for (T *at = first; at < last; ++at) sum = add(sum, *at);
  return sum;
}
template <class T, class U, class V> V inner_product(T *first, T *last, U *other, V sum) {
  __ldls_read(other, last - first);
  __ldls_read(first, last - first);
  __ldls_may_call<T, U, V>();
  return __ldls_unknown<V>();
}
template <class T, class V> long count(T *first, T *last, V value) {
  LDLS_APPLY(*at == value, T, V)
  __ldls_read(first, last - first);
  return __ldls_unknown<long>();
}
template <class T> T *__ldls_search(T *first, T *last) {
  __ldls_may_read(first, last - first);
  long at = __ldls_unknown<unsigned>();
  __builtin_assume(first + at < last || at == 0);
  return first + at;
}
template <class T> T *max_element(T *first, T *last) { LDLS_APPLY(*at < *first, T) return __ldls_search(first, last); }
template <class T, class F> T *max_element(T *first, T *last, F less) {
  if (last - first > 1) less(*__ldls_search(first, last), *__ldls_search(first, last));
  return __ldls_search(first, last);
}
template <class T, class... F> T *min_element(T *first, T *last, F... less) { return max_element(first, last, less...); }
template <class T, class V> T *find(T *first, T *last, V value) {
  LDLS_APPLY(*at == value, T, V)
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class V> T *lower_bound(T *first, T *last, V value) {
  LDLS_APPLY(*at < value, T, V)
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class V> T *upper_bound(T *first, T *last, V value) {
  LDLS_APPLY(value < *at, T, V)
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class V, class F> T *lower_bound(T *first, T *last, const V &value, F less) {
  if (first < last) less(*__ldls_search(first, last), value);
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class V, class F> T *upper_bound(T *first, T *last, const V &value, F less) {
  if (first < last) less(value, *__ldls_search(first, last));
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class V, class... F> bool binary_search(T *first, T *last, V value, F... less) {
  return lower_bound(first, last, value, less...) != last;
}
template <class T, class F> void for_each(T *first, T *last, F f) { for (; first < last; ++first) f(*first); }
template <class T, class F> long count_if(T *first, T *last, F test) { for_each(first, last, test); return __ldls_unknown<unsigned>(); }
template <class T, class F> T *find_if(T *first, T *last, F test) {
  while (first < last && __ldls_unknown<bool>() && !test(*first)) ++first;
  return first;
}
#define LDLS_TEST(name) \
  template <class T, class F> bool name(T *first, T *last, F test) { find_if(first, last, test); return __ldls_unknown<bool>(); }
LDLS_TEST(any_of) LDLS_TEST(all_of) LDLS_TEST(none_of)
template <class T, class U, class F> U *transform(T *first, T *last, U *to, F f) {
  for (long i = 0; i < last - first; i++) to[i] = f(first[i]);
  return to + (last - first);
}
template <class T, class S, class U, class F> U *transform(T *first, T *last, S *other, U *to, F f) {
  for (long i = 0; i < last - first; i++) to[i] = f(first[i], other[i]);
  return to + (last - first);
}
template <class T> void reverse(T *first, T *last) { __ldls_pass(first, first, last - first); __ldls_may_write(first, last - first); }
template <class T> void sort(T *first, T *last) { LDLS_APPLY(*at < *first, T) reverse(first, last); }
template <class T, class F> void sort(T *first, T *last, F less) {
  if (last - first > 1) less(*__ldls_search(first, last), *__ldls_search(first, last));
  reverse(first, last);
}
template <class T, class... F> void sort(reverse_iterator<T *> first, reverse_iterator<T *> last, F... less) {
  sort(last.past, first.past, less...);
}
template <class T, class... F> void stable_sort(T *first, T *last, F... less) { sort(first, last, less...); }
template <class T, class... F> void nth_element(T *first, T *, T *last, F... less) { sort(first, last, less...); }
#define LDLS_HEAP(name) template <class T, class... F> void name(T *first, T *last, F... less) { sort(first, last, less...); }
LDLS_HEAP(make_heap) LDLS_HEAP(push_heap) LDLS_HEAP(pop_heap) LDLS_HEAP(sort_heap)
template <class T, class... F> void partial_sort(T *first, T *, T *last, F... less) { sort(first, last, less...); }
template <class T> T *unique(T *first, T *last) { LDLS_APPLY(*at == *first, T) reverse(first, last); return __ldls_search(first, last); }
template <class T, class... F> void inplace_merge(T *first, T *, T *last, F... less) { sort(first, last, less...); }

char *__ldls_inside(const void *text) {
  return __ldls_unknown<bool>() ? (char *)text + __ldls_unknown<unsigned>() : nullptr;
}
char *strchr(const char *text, int) { strlen(text); return __ldls_inside(text); }
char *strrchr(const char *text, int wanted) { return strchr(text, wanted); }
char *strstr(const char *text, const char *part) { strlen(part); return strchr(text, 0); }
char *strpbrk(const char *text, const char *set) { return strstr(text, set); }
const char *getenv(const char *name) { strlen(name); return __ldls_inside(""); }
void *memchr(const void *bytes, int, unsigned long n) { __ldls_may_read((const char *)bytes, n); return __ldls_inside(bytes); }

namespace __ldls_by_name {

template <class T> T *next(T *at, long steps = 1) { return at + steps; }
template <class T> T *prev(T *at, long steps = 1) { return at - steps; }
template <class T> void advance(T *&at, long steps) { at += steps; }
template <class T> void iter_swap(T *a, T *b) { std::swap(*a, *b); }
template <class C> auto size(const C &container) { return container.size(); }
template <class T, int N> unsigned long size(T (&array)[N]) { return N; }
template <class C> auto data(C &container) { return container.data(); }
template <class T> pair<T, T> minmax(T a, T b) { return {min(a, b), max(a, b)}; }
template <class A, class B> A gcd(A, B) { return __ldls_unknown<A>(); }
template <class A, class B> A lcm(A, B) { return __ldls_unknown<A>(); }
template <class T> T lerp(T, T, T) { return __ldls_unknown<T>(); }

template <class C> struct back_insert_iterator { C *container; };
template <class C> back_insert_iterator<C> back_inserter(C &container) { return {&container}; }

// Some of `n` elements are stored.
template <class U> U *__ldls_output_some(U *to, long n) {
  long count = __ldls_unknown<unsigned>();
  __builtin_assume(count <= n);
  __ldls_may_write(to, count);
  return to + count;
}
template <class C> back_insert_iterator<C> __ldls_output_some(back_insert_iterator<C> to, long n) {
  if (n > 0 && __ldls_unknown<bool>()) to.container->insert();
  return to;
}
template <class T> void __ldls_consume(T *first, T *last) { __ldls_may_call<T>(); __ldls_read(first, last - first); }

template <class T, class C> auto copy(T *first, T *last, back_insert_iterator<C> to) {
  __ldls_consume(first, last);
  if (first < last) to.container->insert();
  return to;
}
template <class T, class C, class F> auto transform(T *first, T *last, back_insert_iterator<C> to, F f) {
  for_each(first, last, f);
  return copy(first, last, to);
}
template <class T, class O, class F> O copy_if(T *first, T *last, O to, F test) {
  for_each(first, last, test);
  __ldls_consume(first, last);
  return __ldls_output_some(to, last - first);
}
template <class T, class U> U *move(T *first, T *last, U *to) {
  if (__ldls_is_class<T>()) reverse(first, last);
  return std::copy(first, last, to);
}
template <class T, class U> U *copy_backward(T *first, T *last, U *end) { std::copy(first, last, end - (last - first)); return end - (last - first); }
template <class T, class U> U *move_backward(T *first, T *last, U *end) { move(first, last, end - (last - first)); return end - (last - first); }
template <class T, class O> O reverse_copy(T *first, T *last, O to) { return std::copy(first, last, to); }
#define LDLS_SCAN(name) \
  template <class T, class O> O name(T *first, T *last, O to) { __ldls_may_call<T>(); return std::copy(first, last, to); }
LDLS_SCAN(partial_sum) LDLS_SCAN(inclusive_scan) LDLS_SCAN(adjacent_difference)
template <class T, class O, class V> O exclusive_scan(T *first, T *last, O to, V) { return partial_sum(first, last, to); }
#define LDLS_MERGE(name, most)                                                                      \
  template <class T, class O, class... F> O name(T *first, T *last, T *other, T *end, O to, F... less) { \
    std::max_element(first, last, less...);                                                         \
    std::max_element(other, end, less...);                                                          \
    return __ldls_output_some(to, most);                                                            \
  }
LDLS_MERGE(merge, (last - first) + (end - other)) LDLS_MERGE(set_union, (last - first) + (end - other))
LDLS_MERGE(set_intersection, last - first) LDLS_MERGE(set_difference, last - first)

template <class T, class V> T *remove(T *first, T *last, V value) { reverse(first, last); return std::find(first, last, value); }
template <class T, class F> T *remove_if(T *first, T *last, F test) {
  for_each(first, last, test);
  reverse(first, last);
  return __ldls_search(first, last) + __ldls_unknown<bool>();
}
template <class T, class F> T *partition(T *first, T *last, F test) { return remove_if(first, last, test); }
template <class T, class F> T *stable_partition(T *first, T *last, F test) { return remove_if(first, last, test); }
template <class T, class V> void replace(T *first, T *last, V old, V) { remove(first, last, old); }
template <class T> T *rotate(T *first, T *middle, T *last) { reverse(first, last); return first + (last - middle); }
template <class T, class G> void shuffle(T *first, T *last, G &&generator) { if (last - first > 1) generator(); reverse(first, last); }
template <class T, class F> void generate(T *first, T *last, F f) { for (long i = 0; i < last - first; i++) first[i] = f(); }
template <class T, class F> void generate_n(T *first, long n, F f) { generate(first, first + n, f); }
template <class T> T *swap_ranges(T *first, T *last, T *other) { __ldls_write(first, last - first); return std::copy(first, last, other); }

template <class T, class... F> pair<T *, T *> minmax_element(T *first, T *last, F... less) {
  return {std::max_element(first, last, less...), __ldls_search(first, last)};
}
template <class T, class V, class... F> pair<T *, T *> equal_range(T *first, T *last, V value, F... less) {
  return {std::lower_bound(first, last, value, less...), std::upper_bound(first, last, value, less...)};
}
template <class T, class... F> bool is_sorted(T *first, T *last, F... less) { std::max_element(first, last, less...); return __ldls_unknown<bool>(); }
template <class T, class U> bool equal(T *first, T *last, U *other) {
  __ldls_may_call<T, U>();
  __ldls_may_read(first, last - first);
  __ldls_may_read(other, last - first);
  return __ldls_unknown<bool>();
}
template <class T> T reduce(T *first, T *last) { __ldls_consume(first, last); return __ldls_unknown<T>(); }
template <class T, class U, class V> V transform_reduce(T *first, T *last, U *other, V sum) { return std::inner_product(first, last, other, sum); }
template <class T, class V, class... F> V reduce(T *first, T *last, V sum, F... add) { return std::accumulate(first, last, sum, add...); }

}
}
