// The standard library: each loop that races has a twin, or a neighbour, that does not.
#include <algorithm>
#include <numeric>
#include <vector>
using Row = std::vector<float>;
using Rows = std::vector<Row>;
static std::tuple<int, float, int> triple(int i) { return {i, 1.f, 0}; }
static std::optional<float> positive(float x) { if (x > 0) return x; return std::nullopt; }
static bool is_low(float x) { return x < 0; }
int calls;
static bool counting(float a, float b) { calls++; return a < b; }
#define LOOP(name, ...) void name(Row &o, const Row &in, Rows &rows, std::string &text, int n) { \
  _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
#define ALL(row) row.begin(), row.end()

LOOP(tuples, auto [at, value, zero] = triple(i); o[at] = value + std::get<2>(triple(i)))
LOOP(tuples_racy, o[std::get<2>(triple(i))] = i)
LOOP(ties, int at; std::tie(at, o[i], std::ignore) = triple(i))
LOOP(ties_racy, int at; std::tie(at, o[0]) = std::make_pair(i, 1.f))
LOOP(tie_reads_racy, o[i] = std::tie(o[0], i) < std::tie(in[0], n))
LOOP(optionals, if (auto value = positive(in[i])) o[i] = *value + value.value_or(0))
LOOP(optionals_racy, static std::optional<int> last; last = i)
LOOP(lists, std::initializer_list<float> all = {in[i], 1.f}; for (float x : all) o[i] += x)
LOOP(lists_racy, std::initializer_list<float> all = {o[0], 1.f}; o[i] = all.size())
LOOP(clocks, auto start = std::chrono::steady_clock::now(); o[i] = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count())
LOOP(clocks_racy, static std::chrono::duration<double> all; all = all + std::chrono::seconds(1))
LOOP(strings, std::string own = "a" + text; own.reserve(9); own.erase(0, 1); o[i] = own.rfind('a') + text.find_last_of("a"))
LOOP(strings_racy, text.insert(0, "a"))
LOOP(searches_racy, text[i] = 'a'; o[i] = strchr(text.c_str(), 'b') != nullptr)
LOOP(removes, Row &row = rows[i]; row.erase(std::remove_if(ALL(row), is_low), row.end()))
LOOP(removes_racy, std::remove(ALL(o), 0.f))
LOOP(inserters, std::copy_if(ALL(in), std::back_inserter(rows[i]), is_low))
LOOP(inserters_racy, std::copy(ALL(in), std::back_inserter(o)))
LOOP(scans, std::partial_sum(ALL(rows[i]), rows[i].begin()))
LOOP(scans_racy, std::partial_sum(&o[4 * i], &o[4 * i + 4], &o[4 * i + 1]))
LOOP(merges, std::merge(&in[0], &in[2], &in[2], &in[4], &o[4 * i]))
LOOP(merges_racy, std::merge(&in[0], &in[2], &in[2], &in[4], &o[3 * i]))
LOOP(comparisons, o[i] = *std::minmax_element(ALL(in), std::less<float>()).first + std::is_sorted(ALL(in)))
LOOP(comparisons_racy, o[i] = *std::min_element(ALL(in), counting))
LOOP(bounds_racy, o[i] = *std::upper_bound(ALL(in), 1.f, counting))
LOOP(reversed, std::sort(rows[i].rbegin(), rows[i].rend()))
LOOP(reversed_racy, o[i] = *o.rbegin())
LOOP(shuffles, std::mt19937 own(i); own.seed(1); std::shuffle(ALL(rows[i]), own))
LOOP(shuffles_racy, static std::mt19937 shared; std::shuffle(ALL(rows[i]), shared))
LOOP(steps, *std::next(o.begin(), i) = *std::prev(in.end()))
LOOP(steps_racy, *std::next(o.begin(), i) = *std::prev(o.end()))
LOOP(backwards, std::copy_backward(&in[0], &in[4], &o[4 * i + 4]))
LOOP(backwards_racy, std::copy_backward(&in[0], &in[5], &o[4 * i + 5]))
LOOP(swaps_racy, std::swap_ranges(&rows[i][0], &rows[i][4], &o[0]))
LOOP(bits, std::bitset<128> own; own.set(i % 128); o[i] = own.count())
LOOP(bits_racy, static std::bitset<128> shared; shared.set(i % 128))
LOOP(maps, std::map<int, float> own; o[i] = own.try_emplace(i, 1.f).first->second)
LOOP(maps_racy, static std::map<int, float> shared; shared.try_emplace(i, 1.f))
LOOP(traits, o[std::is_floating_point_v<const float> && !std::is_integral<float>::value ? i : 0] = i)
LOOP(traits_racy, o[std::is_integral_v<unsigned long> ? 0 : i] = i)
LOOP(unqualified_unseen, rotate(&o[4 * i], &o[4 * i + 1], &o[4 * i + 4]))
