use super::Page;

pub const PAGE: Page = Page {
    title: "A quotient is cut off and then used as if it were exact",
    why: "",
    example: "",
    fix: "",
};
