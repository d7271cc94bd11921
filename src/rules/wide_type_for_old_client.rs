use super::Page;

pub const PAGE: Page = Page {
    title: "An old client is sent INT128 or DECFLOAT",
    why: "",
    example: "",
    fix: "",
};
