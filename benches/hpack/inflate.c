/* libnghttp2's side of run.py, which describes the input and the output. */

#include <err.h>
#include <nghttp2/nghttp2.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

/* An empty block stands between two stories. */
struct block {
    uint8_t *bytes;
    size_t len;
};

static struct block *read_blocks(const char *path, size_t *count) {
    FILE *file = fopen(path, "r");
    if (!file) err(1, "%s", path);
    struct block *blocks = NULL;
    char *line = NULL;
    size_t capacity = 0;
    ssize_t digits;
    for (*count = 0; (digits = getline(&line, &capacity, file)) > 0; ++*count) {
        struct block block = {malloc(digits), digits / 2};
        blocks = realloc(blocks, (*count + 1) * sizeof *blocks);
        if (!block.bytes || !blocks) err(1, "%s", path);
        for (size_t i = 0; i < block.len; i++)
            block.bytes[i] = strtol((char[]){line[2 * i], line[2 * i + 1], 0}, NULL, 16);
        blocks[*count] = block;
    }
    free(line);
    fclose(file);
    return blocks;
}

static void print_hex(const uint8_t *bytes, size_t len, char end) {
    for (size_t i = 0; i < len; i++) printf("%02x", bytes[i]);
    putchar(end);
}

/* Returns the bytes of the names and values. */
static size_t decode(nghttp2_hd_inflater *inflater, struct block block, bool print) {
    size_t bytes = 0;
    int flags = 0;
    while (!(flags & NGHTTP2_HD_INFLATE_FINAL)) {
        nghttp2_nv field;
        ssize_t used = nghttp2_hd_inflate_hd2(inflater, &field, &flags, block.bytes, block.len, 1);
        if (used < 0) errx(1, "%s", nghttp2_strerror(used));
        block.bytes += used;
        block.len -= used;
        if (!(flags & NGHTTP2_HD_INFLATE_EMIT)) continue;
        bytes += field.namelen + field.valuelen;
        if (print) {
            print_hex(field.name, field.namelen, ' ');
            print_hex(field.value, field.valuelen, '\n');
        }
    }
    nghttp2_hd_inflate_end_headers(inflater);
    return bytes;
}

static size_t decode_all(const struct block *blocks, size_t count, bool print) {
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        nghttp2_hd_inflater *inflater;
        if (nghttp2_hd_inflate_new(&inflater)) errx(1, "out of memory");
        for (; i < count && blocks[i].len; i++) bytes += decode(inflater, blocks[i], print);
        nghttp2_hd_inflate_del(inflater);
    }
    return bytes;
}

int main(int argc, char **argv) {
    if (argc != 3) errx(2, "usage: inflate FILE ROUNDS");
    size_t count, bytes = 0;
    struct block *blocks = read_blocks(argv[1], &count);
    decode_all(blocks, count, true);
    for (long rounds = atol(argv[2]); rounds > 0; rounds--) bytes += decode_all(blocks, count, false);
    printf("%zu\n", bytes);
}
