# cython: language_level=3
# `syscalls.py` in C, inlined into the compiled loop. Python's socket methods spend a third as long
# on their arguments and results as the kernel does on the packets.

# `from cpython cimport time` would have every module parse the declarations of the whole C API.
from cpython.time cimport monotonic as c_monotonic, time_ns as c_time_ns
from libc.errno cimport errno
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset
from posix.uio cimport iovec

from routerd.data.octets cimport span

cdef extern from "<sys/socket.h>":
    cdef struct msghdr:
        void *msg_name
        unsigned int msg_namelen
        iovec *msg_iov
        size_t msg_iovlen
        void *msg_control
        size_t msg_controllen
    cdef struct cmsghdr:
        size_t cmsg_len
        int cmsg_level, cmsg_type
    cmsghdr *CMSG_FIRSTHDR(msghdr *) noexcept
    uint8_t *CMSG_DATA(cmsghdr *) noexcept
    size_t CMSG_LEN(size_t) noexcept
    size_t CMSG_SPACE(size_t) noexcept
    Py_ssize_t recvmsg(int, msghdr *, int) noexcept
    Py_ssize_t sendmsg(int, msghdr *, int) noexcept

cdef extern from "<arpa/inet.h>":
    enum:
        AF_INET, IPPROTO_UDP
    cdef struct in_addr:
        uint32_t s_addr
    cdef struct sockaddr_in:
        int sin_family
        uint16_t sin_port
        in_addr sin_addr
    uint32_t htonl(uint32_t) noexcept
    uint32_t ntohl(uint32_t) noexcept
    uint16_t htons(uint16_t) noexcept
    uint16_t ntohs(uint16_t) noexcept

cdef extern from *:
    """
    #ifdef __linux__
    #include <sys/timerfd.h>
    static inline void set_timer(int descriptor, int64_t nanoseconds) {
        struct itimerspec times = {{0, 0}, {nanoseconds / 1000000000, nanoseconds % 1000000000}};
        timerfd_settime(descriptor, TFD_TIMER_ABSTIME, &times, NULL);
    }
    #else
    #define set_timer(descriptor, nanoseconds)
    #endif
    """
    void set_timer(int descriptor, int64_t nanoseconds) noexcept

cdef enum:
    SEGMENT = 103
    GRO = 104
    LARGEST_READ = 65535

cdef struct Call:
    msghdr message
    iovec data
    sockaddr_in peer
    size_t notes[4]  # Room for one control message, and its alignment.


cdef inline void prepare(Call *call, uint8_t *data, size_t length) noexcept:
    memset(call, 0, sizeof(Call))
    call.data.iov_base, call.data.iov_len = data, length
    call.message.msg_iov, call.message.msg_iovlen = &call.data, 1
    call.message.msg_name, call.message.msg_namelen = &call.peer, sizeof(sockaddr_in)


cdef inline double monotonic() noexcept:
    return c_monotonic()


cdef inline int64_t time_ns() noexcept:
    return c_time_ns()


cdef inline (Py_ssize_t, Py_ssize_t, int64_t) receive(
    object udp, int descriptor, object buffer
) except *:
    cdef Call call
    cdef int size = 0
    prepare(&call, span(buffer, 0, LARGEST_READ), LARGEST_READ)
    call.message.msg_control, call.message.msg_controllen = call.notes, sizeof(call.notes)
    cdef Py_ssize_t length = recvmsg(descriptor, &call.message, 0)
    if length < 0:
        return -1, 0, 0
    cdef cmsghdr *note = CMSG_FIRSTHDR(&call.message)
    if note != NULL and note.cmsg_level == IPPROTO_UDP and note.cmsg_type == GRO:
        memcpy(&size, CMSG_DATA(note), sizeof(size))
    cdef int64_t host = ntohl(call.peer.sin_addr.s_addr)
    return length, size or length, host << 16 | ntohs(call.peer.sin_port)


cdef inline int send(
    object udp, int descriptor, object data, Py_ssize_t at, Py_ssize_t length, Py_ssize_t size,
    int64_t to,
) except -1:
    cdef Call call
    cdef cmsghdr *note
    cdef uint16_t segment = <uint16_t>size
    prepare(&call, span(data, at, length), length)
    call.peer.sin_family = AF_INET
    call.peer.sin_addr.s_addr, call.peer.sin_port = htonl(to >> 16), htons(<uint16_t>to)
    if length > size:
        call.message.msg_control = call.notes
        call.message.msg_controllen = CMSG_SPACE(sizeof(segment))
        note = CMSG_FIRSTHDR(&call.message)
        note.cmsg_level, note.cmsg_type = IPPROTO_UDP, SEGMENT
        note.cmsg_len = CMSG_LEN(sizeof(segment))
        memcpy(CMSG_DATA(note), &segment, sizeof(segment))
    return errno if sendmsg(descriptor, &call.message, 0) < 0 else 0
