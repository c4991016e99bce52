// Counts a directory's entries on one descriptor: from the start, after a rewinddir, and after a seekdir to the
// place behind the 1000th.
#include <dirent.h>
#include <stdio.h>

static int count_rest(DIR *dir) {
    int count = 0;
    while (readdir(dir)) count++;
    return count;
}

int main(int argc, char **argv) {
    DIR *dir = argc == 2 ? opendir(argv[1]) : NULL;
    if (!dir) return 1;
    int first = count_rest(dir);
    rewinddir(dir);
    int second = count_rest(dir);
    rewinddir(dir);
    for (int skipped = 0; skipped < 1000; skipped++) readdir(dir);
    long place = telldir(dir);
    count_rest(dir);
    seekdir(dir, place);
    printf("%d %d %d\n", first, second, count_rest(dir));
    return 0;
}
