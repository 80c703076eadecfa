// The little of CUDA C++ that the kernels use, for a host compiler. device.cpp implements what is declared here.
#pragma once
#include <utility>

struct Index { unsigned x, y; };
extern "C" {
Index thread_index(), block_index(), grid_size();
void __syncthreads();
int atomicMax(int* address, int value);
double ldexp(double, int), fmax(double, double), fabs(double);
}

#define threadIdx thread_index()
#define blockIdx block_index()
#define gridDim grid_size()
#define __global__
#define __device__
#define __shared__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)

template <class T> T min(T a, T b) { return a < b ? a : b; }
template <class T> T max(T a, T b) { return a < b ? b : a; }
inline float fmax(float a, float b) { return a < b ? b : a; }
inline float fabs(float x) { return __builtin_fabsf(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline int __double2hiint(double x) { return __builtin_bit_cast(long long, x) >> 32; }

// EXPOSE(kernel) defines kernel_entry, which takes the arguments as cuLaunchKernel does, and kernel_sizes.
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))

template <class... Arguments, unsigned long... places>
UNWATCHED void call_with(void (*kernel)(Arguments...), void** arguments, std::index_sequence<places...>) {
  kernel(*(Arguments*)arguments[places]...);
}

template <class... Arguments> auto places_of(void (*)(Arguments...)) { return std::index_sequence_for<Arguments...>(); }

// Static, or all libraries that name their arguments alike would share one list.
template <class... Arguments> static const long* sizes_of(void (*)(Arguments...)) {
  static const long sizes[] = {sizeof(Arguments)..., 0};
  return sizes;
}

#define EXPOSE(kernel) \
  extern "C" void kernel##_entry(void** arguments) { call_with(kernel, arguments, places_of(kernel)); } \
  extern "C" const long* kernel##_sizes() { return sizes_of(kernel); }
