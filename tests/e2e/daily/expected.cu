// Runs the fixed kernels of tests/cases/daily, and counts the elements that a serial loop has otherwise.
#include <cstdio>

#include "kernels.cu"

constexpr int COUNT = 2048;

template <class Item> Item *buffer(int modulus) {
  Item *items;
  cudaMallocManaged(&items, COUNT * sizeof(Item));
  for (int i = 0; i < COUNT; i++) items[i] = (i * 7 + 3) % modulus;
  return items;
}

template <class Item> int sum(const Item *items, int count) {
  int total = 0;
  for (int i = 0; i < count; i++) total += items[i];
  return total;
}

template <class Test> void expect(const char *name, int count, Test is_right) {
  cudaDeviceSynchronize();
  int wrong = 0;
  for (int i = 0; i < count; i++) wrong += !is_right(i);
  printf("result %s %d wrong\n", name, wrong);
}

int main() {
  float *in = buffer<float>(11), *out = buffer<float>(1);
  total<<<8, 256>>>(in, out);
  expect("total", 8, [&](int i) { return out[i] == in[i]; });
  tree<<<8, 256>>>(in, out);
  expect("tree", 8, [&](int i) { return out[i] == sum(in + i * 256, 256); });
  guard<<<2, 256>>>(in, out, 300);
  expect("guard", 300, [&](int i) { return i % 256 == 0 || out[i] == in[i] - in[i - 1]; });
  old<<<1, 64>>>(in, out);
  expect("old", 1, [&](int) { return *out == sum(in, 64); });
  mm<<<1, dim3(16, 16)>>>(in, in + 256, out);
  expect("mm", 256, [&](int i) {
    float product = 0;
    for (int k = 0; k < 16; k++) product += in[i / 16 * 16 + k] * in[256 + k * 16 + i % 16];
    return out[i] == product;
  });

  int *flags = buffer<int>(2), *queue = buffer<int>(1), *length = buffer<int>(1);
  push<<<8, 256>>>(flags, queue, length);
  expect("push", 1, [&](int) { return *length == COUNT / 2 && sum(queue, COUNT) == 1023 * 1024; });
  unsigned *counts = buffer<unsigned>(1);
  hist<<<8, 256>>>(buffer<unsigned char>(16), counts);
  expect("hist", 256, [&](int i) { return counts[i] == (i < 16 ? COUNT / 16 : 0); });
  int *sums = buffer<int>(11);
  scan<<<1, 256>>>(sums);
  expect("scan", 256, [&](int i) { return sums[i] == sum(in, i + 1); });
}
