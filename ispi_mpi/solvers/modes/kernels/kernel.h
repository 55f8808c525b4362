/* What the inner loops of the modes solver share. plain.py is their readable twin, and layout.py
 * explains sets, slots and mirror images. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A struct that Python fills. Its declaration is exported as text, so that compiled.py can place
 * each field by its name, and check its type. A field is an int64_t or a pointer. */
#define SHARED(Name, ...)                 \
    typedef struct { __VA_ARGS__ } Name; \
    __attribute__((weak)) const char modes_fields_of_##Name[] = #__VA_ARGS__

typedef struct { double re, im; } Complex;
typedef struct { float re, im; } Short;

static inline Complex times(Complex a, Complex b) {
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static inline Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
static inline Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
static inline Complex scaled(Complex a, double s) { return (Complex){s * a.re, s * a.im}; }
static inline Complex conjugate(Complex a) { return (Complex){a.re, -a.im}; }
static inline double square(Complex a) { return a.re * a.re + a.im * a.im; }
static inline int is_zero(Complex a) { return (a.re == 0) & (a.im == 0); }

/* Compressed rows, and the ILU factors beside them. To the right of its diagonal a row is in the
 * order of the sets. The leading block that is in use has `rows` rows, which end at `stop`.
 * The first `dense` rows have no mode. Their `block` is a real matrix on their real and imaginary
 * parts: first what the elimination leaves of them, and then its factors. It is tridiagonal in
 * segments of `band` rows, one for each harmonic, and the first segment may be shorter. Without a
 * drive there is one, and its factor is its inverse. */
SHARED(Matrix,
    int64_t rows, room, dense, band;
    int64_t *start, *diagonal, *stop;
    int32_t *slot;
    Complex *value;
    uint8_t *is_real;
    Short *factors;
    double *block;
);

int64_t modes_multiply(const Matrix *m, int64_t size, const Complex *x, Complex *both, Complex *y);
void modes_add_product(const Matrix *m, double factor, const Complex *both, Complex *y);
int64_t modes_precondition(const Matrix *m, Complex *x, Complex *both);
