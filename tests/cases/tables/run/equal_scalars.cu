// The caller always has old_slot < used.
__global__ void branch(float *mass, const float *parts, int old_slot, int used) {
    if (threadIdx.x == 0) mass[old_slot] = parts[0];
    else if (threadIdx.x == 1) mass[used] = parts[1] + 1;
}
void branch_once(float *mass, const float *parts, int old_slot, int used) { branch<<<1, 2>>>(mass, parts, old_slot, used); }
