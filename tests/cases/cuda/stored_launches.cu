// Launches that no followed call makes.

__global__ void by_block(int *out) {
  out[threadIdx.x] = blockIdx.x; // warning[data-race]
}

void later(int *out) {
  by_block<<<1, 32>>>(out);
  Task task = [=] { by_block<<<2, 32>>>(out); };
  task();
}

__global__ void scaled(int *out, int step) {
  out[threadIdx.x / step] = threadIdx.x; // warning[data-race]
}

void changed_by_a_kept_lambda(int *out) {
  int step = 1;
  Task reset = [&] { step = 2; };
  step = 1;
  run_all_tasks();
  scaled<<<1, 32>>>(out, step);
}
