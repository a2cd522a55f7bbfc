struct pair { int x, y; };
HELPER int smaller(int x, int y) { return x < y ? x : y; }
HELPER int larger(int x, int y) { if (x > y) return x; return y; }
HELPER int flatten(int row, int column, int width) { return row * width + column; }
HELPER int halved(int x, int times) { return times ? halved(x / 2, times - 1) : x; }
HELPER int advance(struct pair *p) { return p->x++; }
HELPER void assign(int *to, int value) { *to = value; }
HELPER int *cell(int *p, int i) { return p + i; }
HELPER int get(const int *p, int i) { return p[i]; }
HELPER void put(int *p, int i, int value) { p[i] = value; }
HELPER void put_unless(int *p, int i, int value, int skip) {
  if (skip) return;
  p[i] = value;
}
HELPER void fill(int *p, int count, int step, int value) {
  for (int i = 0; i < count; i++) p[i * step] = value;
}
