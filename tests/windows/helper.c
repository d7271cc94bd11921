/* What a test cannot do to a Windows program from Linux.
 *
 *   helper hold FILE        keeps FILE open as an editor does, so that it cannot be renamed
 *   helper console COMMAND  runs COMMAND, and for each digit of input sends it that console event
 *
 * Both end with their input.
 */
#include <stdio.h>
#include <windows.h>

static int hold(wchar_t *path) {
    DWORD shared = FILE_SHARE_READ | FILE_SHARE_WRITE;
    if (CreateFileW(path, GENERIC_READ, shared, NULL, OPEN_EXISTING, 0, NULL) == INVALID_HANDLE_VALUE) return 1;
    puts("held");
    fflush(stdout);
    while (getchar() != EOF) {}
    return 0;
}

static int console(wchar_t *command) {
    STARTUPINFOW start = {.cb = sizeof start, .dwFlags = STARTF_USESTDHANDLES};
    PROCESS_INFORMATION child;
    DWORD status = 1;
    start.hStdOutput = start.hStdError = GetStdHandle(STD_OUTPUT_HANDLE);
    if (!CreateProcessW(NULL, command, NULL, NULL, TRUE, 0, NULL, NULL, &start, &child)) return 100;
    /* Windows delivers an event on a new thread that runs this. Wine's console sends only Ctrl+C. */
    void *deliver = GetProcAddress(GetModuleHandleW(L"kernelbase.dll"), "CtrlRoutine");
    for (int key; (key = getchar()) != EOF;)
        if (key >= '0') CreateRemoteThread(child.hProcess, NULL, 0, deliver, (void *)(INT_PTR)(key - '0'), 0, NULL);
    WaitForSingleObject(child.hProcess, INFINITE);
    GetExitCodeProcess(child.hProcess, &status);
    return status;
}

int wmain(int count, wchar_t **words) {
    if (count != 3) return 2;
    return wcscmp(words[1], L"hold") ? console(words[2]) : hold(words[2]);
}
